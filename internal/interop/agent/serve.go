package agent

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/member"
)

const (
	headerTimeout = 5 * time.Second
	// requestTimeout is the time for a request to arrive, and again for a batch's work.
	requestTimeout = 30 * time.Second
	idleTimeout    = 2 * time.Minute
	// stopTimeout leaves a replica time to leave within Kubernetes' default grace period.
	stopTimeout = 20 * time.Second
	maxHeader   = 64 << 10
)

// Serve answers requests until ctx ends, and then finishes those under way. It goes on
// after a removal, so that callers get 403 and not a refused connection.
func Serve(ctx context.Context, listener net.Listener, config Config) error {
	defer listener.Close()
	if config.Token == "" {
		return errors.New("the agent needs a token")
	}
	logger := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	a := &agent{groups: map[string]*group{}, tokenHash: sha256.Sum256([]byte(config.Token)), version: config.Version}
	a.metrics = newMetrics(a.countGroups)

	tasks, ctx := errgroup.WithContext(ctx)
	for name, m := range config.Members {
		g := &group{name: name, member: m, timeout: cmp.Or(config.Timeout, member.DefaultTimeout), learned: map[uint64]time.Time{}}
		a.groups[name] = g
		tasks.Go(func() error { return g.follow(ctx, logger) })
	}
	server := &http.Server{
		Handler: a.handler(), MaxHeaderBytes: maxHeader, ErrorLog: slog.NewLogLogger(logger.Handler(), slog.LevelWarn),
		ReadHeaderTimeout: headerTimeout, ReadTimeout: requestTimeout, WriteTimeout: 3 * requestTimeout, IdleTimeout: idleTimeout,
	}
	tasks.Go(func() error {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			return err
		}
		return nil
	})
	tasks.Go(func() error {
		<-ctx.Done()
		logger.Info("stopping")
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), stopTimeout)
		defer cancel()
		if err := server.Shutdown(grace); err != nil {
			return errors.Join(fmt.Errorf("requests were still under way after %s: %w", stopTimeout, err), server.Close())
		}
		return nil
	})
	logger.Info("listening", "address", listener.Addr().String(), "groups", len(a.groups))
	return tasks.Wait()
}
