version: "2"
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - gosec
    - intrange
    - misspell
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usestdlibvars
  settings:
    errcheck:
      # Check Close and Flush on whatever was written. For a file that was only read, or a
      # temporary one that is removed, discard the error with "_ =".
      exclude-functions:
        # Messages for people. A buffered writer reports the failure in Flush.
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        # Closing these cannot lose stored data.
        - (io.ReadCloser).Close
        - (*github.com/gofrs/flock.Flock).Close
        - (*os.Root).Close
        - (net.Conn).Close
        - (net.Listener).Close
    gosec:
      excludes:
        - G104 # unchecked errors, which errcheck reports
        - G115 # any integer conversion; the parsers check their ranges and are fuzzed
        - G304 # opening a path from a variable, which is what a command's flags are for
        - G703 # the same, found by taint analysis
  exclusions:
    rules:
      # Tests run programs, use seeded randomness, and make files with bad modes on purpose.
      - path: _test\.go$|^test/|^internal/testkit/
        linters: [gosec]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable:
    - gofmt
    - goimports
