package embedded

import (
	"fmt"
	"strings"
	"sync/atomic"

	"go.uber.org/zap"
)

// logger passes the server's log to zap. The server reports a failure to start
// only by logging it, so the first fatal line is kept.
type logger struct {
	*zap.SugaredLogger
	fatal atomic.Pointer[string]
}

func newLogger(log *zap.Logger) *logger { return &logger{SugaredLogger: log.Named("nats").Sugar()} }

// Noticef logs the server's many notices at debug level.
func (l *logger) Noticef(format string, args ...any) { l.Debugf(format, args...) }

// Tracef drops traces, which hold messages' contents.
func (l *logger) Tracef(string, ...any) {}

// Fatalf does not end the process, as zap's would.
func (l *logger) Fatalf(format string, args ...any) {
	line := fmt.Sprintf(format, args...)
	l.fatal.CompareAndSwap(nil, &line)
	l.Error(line)
}

func (l *logger) failure() error {
	switch line := l.fatal.Load(); {
	case line == nil:
		return nil
	case strings.Contains(*line, "address already in use"):
		return fmt.Errorf("start the NATS server: %s; choose another port with --listen, or use the server that is there with --server", *line)
	default:
		return fmt.Errorf("start the NATS server: %s", *line)
	}
}
