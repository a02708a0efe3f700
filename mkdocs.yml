site_name: jaxproj
site_description: Stochastic, age-structured fish stock projections and reference points in JAX
use_directory_urls: false # so that the built pages also open from a folder

theme:
  name: material
  font: false # which would be fetched from another site
  features: [content.code.copy, navigation.footer, navigation.indexes]

extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.betterem # leaves the asterisks of P* and SPR* alone
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [scripts/manual/extensions.py]
            docstring_section_style: list
            filters: ["!^_"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Start here: index.md
  - Tutorials:
      - For an SPM author: tutorials/spm.md
      - For a tuna scientist: tutorials/tuna.md
      - For a JAX researcher: tutorials/jax.md
      - r.md
  - Assessments:
      - inputs.md
      - stock-synthesis.md
      - uncertainty.md
      - multifan-cl.md
      - ices.md
      - from-spm.md
      - from-ssfuture.md
      - from-agepro.md
  - Projections:
      - scenario-files.md
      - rules.md
      - biology.md
      - research.md
      - model.md
      - results-in-python.md
  - Analyses:
      - advice.md
      - reports.md
      - spm-advice.md
      - reference-points.md
      - risk.md
      - grids.md
      - tuning.md
      - derivatives.md
      - fitting.md
  - Reference:
      - reference/scenario-keys.md
      - reference/outputs.md
      - glossary.md
      - references.md
  - Python API:
      - reference/api/index.md
      - reference/api/jaxproj.md
      - reference/api/agepro.md
      - reference/api/biology.md
      - reference/api/draws.md
      - reference/api/fitting.md
      - reference/api/grid.md
      - reference/api/harvest.md
      - reference/api/recruitment.md
      - reference/api/reference.md
      - reference/api/risk.md
      - reference/api/scenario.md
      - reference/api/sensitivity.md
      - reference/api/solvers.md
      - reference/api/spm.md
      - reference/api/tuning.md
  - About:
      - validation.md
      - performance.md
