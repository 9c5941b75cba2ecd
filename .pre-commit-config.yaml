# `make hooks` installs these. They run the tools that `make lint` does, so nothing is fetched.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, pyi, markdown]
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy massloc_ros benchmark
        language: system
        files: ^(massloc_ros|benchmark)/.*\.pyi?$
        pass_filenames: false # a change can break a module that imports it
