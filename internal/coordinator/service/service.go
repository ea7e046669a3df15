// Package service runs a coordinator in the background, with an embedded server
// unless it is given another.
package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/base/retry"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/ops/embedded"
)

// A Service is a running coordinator.
type Service struct {
	*coordinator.Coordinator
	// Embedded is nil if the server is external.
	Embedded *embedded.Server

	logger *zap.Logger
	stop   context.CancelFunc
	done   chan struct{}
	err    error
}

// StartEmbedded starts a server in the coordinator's directory, and the coordinator on it.
func StartEmbedded(ctx context.Context, config coordinator.Config, host embedded.Config) (*Service, error) {
	host.Dir = config.Dir
	server, err := embedded.Start(host)
	if err != nil {
		return nil, err
	}
	config.Dial = Dialer(server)
	s, err := Start(ctx, config)
	if err != nil {
		server.Close()
		return nil, err
	}
	s.Embedded = server
	if host.TLSCert != "" {
		s.AddGauge("tls_certificate_expiry_timestamp_seconds", "When the embedded server's certificate expires, in Unix time.",
			func() float64 { return float64(server.CertificateExpiry().Unix()) })
	}
	return s, nil
}

// Dialer returns the [coordinator.Config.Dial] for an embedded server.
func Dialer(server *embedded.Server) func(...nats.Option) (jetstream.JetStream, error) {
	return func(options ...nats.Option) (jetstream.JetStream, error) {
		nc, err := server.Connect(options...)
		if err != nil {
			return nil, err
		}
		return jetstream.New(nc)
	}
}

// Start returns once the start-up checks have passed, while the log is still being
// read. The coordinator runs until ctx is done or Stop is called. Call Stop either way.
func Start(ctx context.Context, config coordinator.Config) (*Service, error) {
	c, err := coordinator.Open(ctx, config)
	if err != nil {
		return nil, err
	}
	s := &Service{Coordinator: c, logger: cmp.Or(config.Logger, zap.NewNop()), done: make(chan struct{})}
	ctx, s.stop = context.WithCancel(ctx)
	go func() {
		defer close(s.done)
		s.err = c.Run(ctx)
	}()
	return s, nil
}

// ReloadOn reads the embedded server's files again at each signal, until the coordinator
// has ended. A client's files need no reload: each new connection reads them.
func (s *Service) ReloadOn(signals <-chan os.Signal) {
	for {
		select {
		case <-s.done:
			return
		case <-signals:
		}
		var err error
		if s.Embedded != nil {
			err = s.Embedded.Reload()
		}
		if err != nil {
			s.logger.Error("cannot reload; going on with what was loaded before", zap.Error(err))
		} else {
			s.logger.Info("reloaded")
		}
	}
}

// ListenHTTP serves the health checks and metrics until stop is called. It returns the
// address that it listens on.
func (s *Service) ListenHTTP(address string) (listening string, stop func(), err error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return "", nil, err
	}
	server := &http.Server{Handler: s.Handler(), ReadHeaderTimeout: 5 * time.Second, IdleTimeout: 2 * time.Minute, ErrorLog: zap.NewStdLog(s.logger)}
	go func() { _ = server.Serve(listener) }() // ends when it is closed
	return listener.Addr().String(), func() { _ = server.Close() }, nil
}

// Done is closed when the coordinator has ended. Stop says why.
func (s *Service) Done() <-chan struct{} { return s.done }

// AwaitReady waits until the coordinator leads and has caught up.
func (s *Service) AwaitReady(ctx context.Context) error {
	for {
		unready := s.Ready()
		if unready == nil {
			return nil
		}
		select {
		case <-s.done:
			return errors.Join(errors.New("the coordinator stopped"), s.err)
		default:
		}
		if err := retry.Pause(ctx, 2*time.Millisecond); err != nil {
			return fmt.Errorf("%w: %w", unready, err)
		}
	}
}

// Stop lets the commit in flight finish, and releases everything. It returns the
// error that ended the coordinator, if one did.
func (s *Service) Stop() error {
	s.stop()
	<-s.done
	s.Close()
	if s.Embedded != nil {
		s.Embedded.Close()
	}
	return s.err
}
