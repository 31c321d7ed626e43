# `make docs` builds the site. build_docs/hooks.py gives it the repository's pages, at their own paths.
site_name: chebgrav
docs_dir: build_docs/assets
use_directory_urls: false  # so that the site also opens from a folder
hooks: [build_docs/hooks.py]
watch: [README.md, docs]
extra_css: [manual.css]

theme:
  name: material
  font: false  # the reader's own, so that nothing is fetched
  features: [content.code.copy, navigation.sections, navigation.footer]

markdown_extensions:
  - attr_list
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Tutorials:
      - A table in your own tool: docs/first-table.md
      - A Monte Carlo run: docs/monte-carlo.md
      - A fit of a real orbit: docs/real-orbit.md
      - Landers on an asteroid: docs/landers.md
      - Lunar lifetimes: docs/lunar-lifetimes.md
  - Fields:
      - docs/tables.md
      - docs/large-tables.md
      - docs/formats.md
      - docs/harmonics.md
      - docs/shapes.md
      - docs/mascons.md
  - Orbits:
      - docs/propagating.md
      - docs/forces.md
      - docs/burns-and-events.md
      - docs/ensembles.md
      - docs/time-and-frames.md
  - Fits:
      - docs/fitting.md
      - docs/observations.md
      - docs/stations.md
      - docs/fit-warnings.md
  - Other programs:
      - docs/other-programs.md
      - docs/orekit.md
      - docs/basilisk.md
      - docs/rebound.md
      - docs/own-integrator.md
  - Reference:
      - docs/commands.md
      - reference/commands.md
      - reference/api.md
      - docs/reports.md
      - docs/performance.md
      - docs/method.md
      - docs/store-format.md
      - docs/export-format.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - docs/architecture.md
