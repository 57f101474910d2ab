# The manual as a site: `mkdocs build --strict` writes it into site/.
# scripts/manual/ adds the pages that are not in docs/.

site_name: inverse_fem
site_description: PDE inverse problems on finite elements, with DOLFINx

hooks:
  - scripts/manual/hooks.py

watch:
  - README.md
  - CONTRIBUTING.md

validation:
  nav:
    omitted_files: warn
    absolute_links: warn
  links:
    absolute_links: warn
    unrecognized_links: warn
    anchors: warn

nav:
  - Home:
      - Overview: index.md
      - installing.md
  - Learn:
      - Tutorial: tutorial.md
      - Notebook: notebook.md
      - studies.md
      - well-tests.md
      - resonances.md
      - transport.md
      - oscillations.md
      - waves.md
      - scattering.md
      - shapes.md
      - modes.md
      - complex-fields.md
      - uncertainty.md
      - methods.md
  - Files and commands:
      - command-line.md
      - problem-files.md
      - problem-keys.md
      - data-files.md
  - EIT:
      - eit.md
      - eit-devices.md
      - eit-method.md
  - Geoelectrics:
      - ert.md
      - ert-files.md
  - Gallery:
      - All problems: gallery/index.md  # a page for each shipped problem follows
  - API:
      - api.md  # the pages made from the docstrings follow
  - Performance:
      - speed.md
      - parallel.md
      - solvers.md
  - Project:
      - papers.md
      - design.md
      - repository/CONTRIBUTING.md

not_in_nav: |
  /repository/

theme:
  name: material
  font: false  # the reader's own fonts, and so no request to another host
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - navigation.tabs
    - search.highlight
  palette:
    primary: blue grey
    accent: teal

extra_css:
  - assets/manual.css

extra:
  # The plugin "offline" fetches a script from another host, unless one has this in its name.
  polyfills:
    - assets/no-iframe-worker.js

markdown_extensions:
  - attr_list
  - md_in_html
  - tables
  - pymdownx.betterem:
      smart_enable: all  # the stars in J*J and J*r are adjoints, and start no italics
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      # The same anchors as on GitHub, so that one link serves both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - offline  # the pages and the search also work from a folder, with no server
  - autorefs
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_section_style: list
            filters: ["!^_", "^__call__$"]
            inherited_members: [__call__, observing, state]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_signature_annotations: true
            show_source: false
            show_symbol_type_heading: true
            signature_crossrefs: true
