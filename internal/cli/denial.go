package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
)

// An invocation is a running command. When the server denies it something, it ends
// with that as its error, where it would otherwise time out or find its connection closed.
type invocation struct {
	cancel context.CancelCauseFunc

	mu          sync.Mutex
	connections []*nats.Conn
}

// invocationKey finds the invocation in a command's context.
type invocationKey struct{}

func (i *invocation) abort(err error) { i.cancel(&exitError{exitFailed, err}) }

func (i *invocation) abortOnDenial() []nats.Option {
	return []nats.Option{
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			// A reader that may not create a consumer falls back on direct gets.
			if errors.Is(err, nats.ErrPermissionViolation) && !strings.Contains(err.Error(), ".CONSUMER.CREATE.") {
				i.abort(fmt.Errorf("these credentials do not allow that; check their role, groups and namespace: %w", err))
			}
		}),
		nats.ClosedHandler(i.abortIfRevoked),
	}
}

func (i *invocation) abortIfRevoked(nc *nats.Conn) {
	err := nc.LastError()
	for _, refusal := range []error{nats.ErrAuthorization, nats.ErrAuthRevoked, nats.ErrAuthExpired, nats.ErrAccountAuthExpired} {
		if errors.Is(err, refusal) {
			i.abort(fmt.Errorf("the server no longer accepts these credentials: they were revoked, or have expired: %w", err))
		}
	}
}

func (i *invocation) track(nc *nats.Conn) {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.connections = append(i.connections, nc)
}

// checkConnections looks for revoked credentials after a command has failed. The command can
// fail before its connection's handlers have run.
func (i *invocation) checkConnections() {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, nc := range i.connections {
		i.abortIfRevoked(nc)
	}
}
