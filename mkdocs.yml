# `make docs` builds the manual into site/, which needs no server and no network.
site_name: bips
site_description: Run particle filters many times, and compare them with the exact answer
strict: true
hooks: [scripts/manual/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /source/

theme:
  name: material
  font: false
  icon: {logo: material/chart-scatter-plot}
  palette: {primary: blue grey, accent: deep orange}
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
extra_css: [assets/manual.css]
extra:
  generator: false
  polyfills: [assets/iframe-worker.js]

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/.]+'
  - offline

markdown_extensions:
  - pymdownx.arithmatex: {generic: true, tex_inline_wrap: ["", ""], tex_block_wrap: ["", ""]}
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # the anchors that GitHub makes

nav:
  - Start here:
      - Overview: index.md
      - tutorial.md
      - glossary.md
      - Notebooks:
          - A first sweep: notebooks/1-first-sweep.md
          - Rates in continuous time: notebooks/2-continuous-time-rates.md
          - Variances and laws: notebooks/3-variances-and-laws.md
  - Recipes:
      - recipes/own-filter.md
      - recipes/mcmc.md
      - recipes/fit-and-forecast.md
      - recipes/recorded-signal.md
      - recipes/other-libraries.md
      - recipes/slurm.md
      - recipes/repeat.md
  - Models and data:
      - writing-a-model.md
      - continuous.md
      - models.md
      - data.md
      - derived.md
  - Running filters:
      - spec.md
      - methods.md
      - in-python.md
      - forecasts.md
      - fitting.md
      - steering.md
      - stores.md
      - old-stores.md
      - clusters.md
      - performance.md
      - tracing.md
  - Reading results:
      - reports.md
      - analysis.md
      - checks.md
      - dataset.md
  - Reference:
      - api/commands.md
      - api/bips_core.md
      - api/model-methods.md
      - api/stats.md
      - api/sweeps.md
      - api/analysis.md
      - api/plots.md
  - How it is computed:
      - intervals.md
      - verdicts.md
      - theory.md
      - continuous-rates.md
      - reference.md
      - calibration.md
      - claims.md
  - For contributors:
      - contributing.md
      - architecture.md
