# `make docs` builds the site. It opens from site/index.html, and loads nothing from another host.
site_name: cohortsim
hooks: [scripts/site_hooks.py]

theme:
  name: material
  font: false
  palette: {primary: blue grey}
  features: [content.code.copy, navigation.footer, search.highlight]
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {pygments_lang_class: true}
  - pymdownx.superfences
  - toc: {permalink: true}

plugins:
  - search:
      separator: '[\s\-.,:=()\[\]]+'
  - offline
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site_hooks.py:TidyArguments]
            docstring_section_style: list
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            heading_level: 3
            inherited_members: true
            line_length: 90
            members: false
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - Start: index.md
  - En español: es.md
  - Tutorial: tutorial.md
  - Guides:
      - guides/country.md
      - guides/life-table.md
      - guides/survey.md
      - guides/simulator.md
      - guides/sample-size.md
      - guides/two-cohorts.md
      - guides/r.md
  - Building a model:
      - scenarios.md
      - life-courses.md
      - calendar-time.md
      - countries.md
      - rate-files.md
      - calibration.md
      - shipped-rates.md
  - Results:
      - measures.md
      - outputs.md
      - report.md
      - compare.md
      - sweeps.md
  - Your own data:
      - estimate.md
      - event-files.md
      - surveys.md
  - Python:
      - python.md
      - estimators.md
      - regression.md
      - laws.md
  - API reference:
      - reference/cohortsim.md
      - reference/estimators.md
      - reference/results.md
      - reference/hazards.md
      - reference/plots.md
  - Methods:
      - methods.md
      - validation.md
      - methods-estimators.md
      - methods-regression.md
  - glossary.md
  - The project:
      - performance.md
      - upgrading.md
      - architecture.md
      - Licence: licence.md
