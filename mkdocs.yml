site_name: majax
site_description: Fermionic circuits as fast, differentiable functions, by Majorana Propagation

# Pages have their paths in the repository: see website/layout.py.
nav:
  - Home: README.md
  - Tutorials:
      - The energy of water: docs/tutorial.md
      - Notebooks:
          - notebooks
          - notebooks/1_first_surrogate.ipynb
          - notebooks/2_molecule_with_optax.ipynb
          - notebooks/3_energy_landscape.ipynb
          - notebooks/4_hubbard_dynamics.ipynb
          - notebooks/5_hubbard_spectrum_and_temperature.ipynb
          - notebooks/6_breaking_a_bond.ipynb
          - notebooks/molecule_to_qasm.ipynb
          - notebooks/paper_figures.ipynb
  - How-to guides:
      - docs/install.md
      - docs/fcidump.md
      - docs/circuits.md
      - docs/surrogates.md
      - docs/truncation.md
      - docs/errors.md
      - docs/adapt.md
      - docs/lucj.md
      - docs/dynamics.md
      - docs/thermal.md
      - docs/formulas.md
      - docs/exports.md
      - Large problems: docs/large-problems.md
      - docs/other-libraries.md
      - docs/qubit-circuits.md
      - docs/qubit-export.md
      - docs/monoprop.md
      - docs/troubleshooting.md
      - CONTRIBUTING.md
  - Explanations:
      - docs/method.md
      - docs/theory.md
      - docs/architecture.md
      - docs/benchmarks.md
  - Reference:
      - docs/api.md
      # website/reference.py adds a page for each namespace here.
      - Functions and classes: []
      - docs/command-line.md
      - docs/conventions.md
      - docs/file-format.md
      - docs/glossary.md

strict: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

hooks:
  - website/layout.py
  - website/notebooks.py
  - website/reference.py
  - website/formulas.py
  - website/search.py
watch: [README.md, CONTRIBUTING.md, majax, notebooks, website]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.tabs, search.highlight]
extra_css: [website/style.css]

markdown_extensions:
  - admonition
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # GitHub's anchors, so that one link serves both places.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search:
      separator: '[\s\-.,:()]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            extensions: [website/doctests.py]
            filters: ["!^_", "^__call__$"]
            heading_level: 1
            inherited_members: true
            line_length: 100
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true
