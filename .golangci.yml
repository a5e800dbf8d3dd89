version: "2"
run:
  build-tags: [integration]
  timeout: 8m
linters:
  default: standard
  enable: [copyloopvar, errorlint, gocritic, misspell, nolintlint, revive, unconvert, unparam, usestdlibvars, wastedassign]
  settings:
    revive:
      enable-default-rules: true
      rules:
        - { name: empty-block, disabled: true } # a loop whose condition does the work
  exclusions:
    presets: [std-error-handling]
    rules:
      # A test's background reads and writes end with its sockets; what they moved is checked instead.
      - { path: _test\.go, linters: [errcheck], source: '^\s*go ' }
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
