repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, clang-format, mypy and import-linter
        entry: .ci/run lint
        language: system
        pass_filenames: false
