site_name: vivax_jax
site_description: Plasmodium vivax relapse models for cohorts, trials, routine cases and programmes
use_directory_urls: false  # so that the site also opens from a folder
exclude_docs: |
  *.dot
  *.py
  __pycache__/

theme:
  name: material
  font: false  # the site fetches nothing, and so works offline
  palette: { primary: blue grey, accent: deep orange }
  features: [content.code.copy, navigation.footer, navigation.top, search.highlight]
extra_css: [site/style.css]
hooks: [docs/site/equations.py, docs/site/commands.py, docs/site/pictures.py, docs/site/reference.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.arithmatex: { generic: true }
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - tables
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [docs/site/reference.py]
            merge_init_into_class: true
            show_root_toc_entry: false
            filters: ["!^_"]
            inherited_members: true
            members_order: alphabetical
            separate_signature: true
            line_length: 80
            show_bases: false
            show_source: false
            show_symbol_type_heading: true
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false, warn_missing_types: false }

nav:
  - Which model answers my question?: index.md
  - Glossary: glossary.md
  - Installing: install.md
  - Tutorials:
      - tutorials/cohort.md
      - tutorials/trial.md
      - tutorials/trial_size.md
      - tutorials/routine_cases.md
      - tutorials/campaign.md
      - tutorials/programmes.md
      - tutorials/district.md
  - r.md
  - own_models.md
  - Cohorts:
      - cohort.md
      - records.md
      - hypnozoites.md
  - Trials:
      - radical_cure.md
      - washout.md
      - trials.md
      - table_checks.md
  - Populations:
      - plan.md
      - district.md
      - surveillance.md
      - transmission.md
      - elimination.md
      - campaigns.md
      - community.md
      - programmes.md
      - practice.md
      - mean_field.md
      - community_parameters.md
      - population_models.md
  - Reference:
      - formats.md
      - fits.md
      - batches.md
      - commands.md
      - Python API:
          - api/index.md
          - api/cohort.md
          - api/hypnozoites.md
          - api/radical_cure.md
          - api/washout.md
          - api/trials.md
          - api/surveillance.md
          - api/transmission.md
          - api/community.md
          - api/district.md
  - Evidence:
      - validation.md
      - differences.md
      - benchmarks.md
