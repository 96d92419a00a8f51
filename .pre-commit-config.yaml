# `make hooks` installs this. The tools come from .venv, so they are the ones that `make test` runs.
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and the import rules
        entry: make lint
        language: system
        types_or: [python, toml]
        pass_filenames: false
