package agent

import (
	"context"
	"sync"
	"time"
)

// A lazyTimeout is a context whose timer starts when it is first used. Nearly every request
// finds its key in memory and never uses it, and a timer costs half as much as the encryption.
type lazyTimeout struct {
	parent  context.Context
	timeout time.Duration

	once    sync.Once
	started context.Context
	cancel  context.CancelFunc
}

func (l *lazyTimeout) start() context.Context {
	l.once.Do(func() { l.started, l.cancel = context.WithTimeout(l.parent, l.timeout) })
	return l.started
}

func (l *lazyTimeout) stop() {
	if l.cancel != nil {
		l.cancel()
	}
}

func (l *lazyTimeout) Deadline() (time.Time, bool) { return l.start().Deadline() }
func (l *lazyTimeout) Done() <-chan struct{}       { return l.start().Done() }
func (l *lazyTimeout) Err() error                  { return l.start().Err() }
func (l *lazyTimeout) Value(key any) any           { return l.start().Value(key) }
