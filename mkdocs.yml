site_name: wdro-compile
theme:
  name: readthedocs
  highlightjs: false
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            heading_level: 3
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
            docstring_section_style: list
            filters: ["!^_"]
            extensions: [docs/fenced_examples.py]
markdown_extensions:
  - pymdownx.superfences
  - pymdownx.highlight:
      noclasses: true
  - pymdownx.snippets:
      check_paths: true
exclude_docs: "*.py"
validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
nav:
  - Start:
      - index.md
      - tutorial.md
      - examples.md
      - migrating.md
  - Modelling:
      - models.md
      - arrays.md
      - results.md
      - curved-losses.md
      - other-functions.md
      - probabilities.md
      - chance-constraints.md
      - recourse.md
      - separable.md
      - convex-losses.md
      - affine-bounds.md
      - orders.md
      - fixed-and-discrete.md
      - quadratic-losses.md
  - How to:
      - sample-files.md
      - radius.md
      - pyomo.md
      - exports.md
      - explain.md
      - large-problems.md
  - Reference:
      - reference.md
      - atoms.md
      - command.md
      - limits.md
      - performance.md
  - Background:
      - mathematics.md
      - paper.md
      - architecture.md
      - adding-an-atom.md
