// Package embedded runs a JetStream server inside the process. It syncs before
// it acknowledges, and lets nobody in without credentials.
package embedded

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"
	"go.uber.org/zap"

	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/base/secretfile"
)

// DefaultListen is the address that a server listens on unless told otherwise.
const DefaultListen = "127.0.0.1:4222"

// Config describes a server. Only Dir is required.
type Config struct {
	// Dir is the data directory. It is made if it is missing.
	Dir string
	// Listen is HOST:PORT, or empty for [DefaultListen]. Port 0 picks a free one.
	Listen string
	// NoAuth gives anyone who connects the operator's rights. Loopback only.
	NoAuth bool
	// TLSCert and TLSKey are the files of the server's certificate. When they change,
	// new connections get the new one.
	TLSCert, TLSKey string
	// AllowPlaintext permits listening off loopback without TLS.
	AllowPlaintext bool
	// MaxStore bounds the streams, in bytes. Zero leaves that to the free disk space.
	MaxStore int64
	// Logger receives the server's log. Nil discards it.
	Logger *zap.Logger
}

// A Server is a running server.
type Server struct {
	dir  datadir.Dir
	log  *zap.Logger
	lock *flock.Flock
	nats *server.Server
	url  string
	cert *certificate // nil without TLS

	gate        *access.Gate
	coordinator nkeys.KeyPair // never leaves the process
	operator    nkeys.KeyPair

	loadingUsers sync.Mutex
	stop         chan struct{}
	watching     sync.WaitGroup
	closing      sync.Once
}

// Start returns once the server accepts connections. It writes the address to
// server.url in the data directory and, the first time, a key to operator.nk.
func Start(c Config) (*Server, error) {
	options, err := c.options()
	if err != nil {
		return nil, err
	}
	s := &Server{dir: datadir.Dir(c.Dir), log: cmp.Or(c.Logger, zap.NewNop()), stop: make(chan struct{})}
	if c.TLSCert != "" {
		s.cert = &certificate{certFile: c.TLSCert, keyFile: c.TLSKey, log: s.log}
		if err := s.cert.reload(); err != nil {
			return nil, err
		}
		options.TLSTimeout, options.TLSConfig = authTimeout.Seconds(), &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.cert.current(), nil },
		}
	}
	if err := s.lockStore(); err != nil {
		return nil, err
	}
	if err := s.start(options, c.NoAuth); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// lockStore keeps out a second server, which would lose acknowledged messages.
func (s *Server) lockStore() error {
	if err := secretfile.MkdirAll(s.dir.Store()); err != nil {
		return fmt.Errorf("make the data directory: %w", err)
	}
	// The credentials command holds the lock for an instant, to see if it is free.
	ctx, cancel := context.WithTimeout(context.Background(), 250*time.Millisecond)
	defer cancel()
	s.lock = flock.New(s.dir.StoreLock())
	_, err := s.lock.TryLockContext(ctx, 10*time.Millisecond)
	if errors.Is(err, context.DeadlineExceeded) {
		return fmt.Errorf("%s is in use by another server: stop that one, or choose another directory", s.dir)
	}
	return errors.Join(err, secretfile.InheritOwner(s.dir.StoreLock()))
}

func (s *Server) start(options *server.Options, noAuth bool) (err error) {
	if s.coordinator, err = nkeys.CreateUser(); err != nil {
		return err
	}
	if s.operator, err = operatorKey(s.dir.OperatorKey()); err != nil {
		return err
	}
	if s.nats, s.gate, err = access.NewServer(options, noAuth); err != nil {
		return fmt.Errorf("configure the NATS server: %w", err)
	}
	seen := stat(s.dir.Users())
	if err := s.loadUsers(); err != nil {
		return err
	}
	log := newLogger(s.log)
	s.nats.SetLogger(log, false, false)
	s.nats.Start() // returns once it listens, or has failed to
	if err := log.failure(); err != nil {
		return err
	}
	addr, ok := s.nats.Addr().(*net.TCPAddr)
	if !ok || !s.nats.ReadyForConnections(10*time.Second) {
		return errors.New("the NATS server did not start: see its log")
	}

	s.url = localURL(options.Host, addr.Port, s.cert)
	s.watching.Go(func() { s.watchUsers(seen) })
	return secretfile.ReplaceBytes(s.dir.ServerURL(), 0o644, []byte(s.url+"\n"))
}

// URL returns the address at which clients on this machine reach the server.
func (s *Server) URL() string { return s.url }

// Reload reads the users file and the TLS certificate again. The server also does so by
// itself when they change. What cannot be read stays as it was.
func (s *Server) Reload() error {
	if s.cert == nil {
		return s.loadUsers()
	}
	return errors.Join(s.loadUsers(), s.cert.reload())
}

// CertificateExpiry returns when the certificate that new connections get expires.
// It is zero without TLS.
func (s *Server) CertificateExpiry() time.Time {
	if s.cert == nil {
		return time.Time{}
	}
	return s.cert.current().Leaf.NotAfter
}

// Connect returns an in-process connection with a coordinator's rights.
func (s *Server) Connect(extra ...nats.Option) (*nats.Conn, error) {
	return nats.Connect("", append([]nats.Option{
		nats.InProcessServer(s.nats),
		nats.Name("coordinator"),
		nats.Nkey(publicKey(s.coordinator), s.coordinator.Sign),
		nats.Timeout(authTimeout),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(50 * time.Millisecond),
	}, extra...)...)
}

// Close stops the server and waits for it. Close its connections first.
func (s *Server) Close() {
	s.closing.Do(func() {
		close(s.stop)
		s.watching.Wait()
		// Local commands must not log in as the operator to the next server on that port.
		_ = os.Remove(s.dir.ServerURL())
		if s.nats != nil {
			s.nats.Shutdown()
			s.nats.WaitForShutdown()
		}
		if err := secretfile.InheritOwner(s.dir.Store()); err != nil {
			s.log.Error("cannot give the store to the data directory's owner", zap.Error(err))
		}
		s.lock.Close()
	})
}
