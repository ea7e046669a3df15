// Package natstest gives tests real NATS servers on loopback, and this module's
// programs. Whatever it starts ends with the test.
package natstest

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// waitTimeout is long, so that a busy machine does not fail a test.
const waitTimeout = 60 * time.Second

// An Option changes a server's settings.
type Option func(*server.Options)

// Sync makes the server sync before it acknowledges.
func Sync() Option { return func(o *server.Options) { o.SyncAlways = true } }

// MaxPayload bounds messages, in bytes.
func MaxPayload(n int32) Option { return func(o *server.Options) { o.MaxPayload = n } }

// MaxStore bounds the streams, in bytes.
func MaxStore(n int64) Option { return func(o *server.Options) { o.JetStreamMaxStore = n } }

// Config applies text in the form of a configuration file.
func Config(text string) Option {
	return func(o *server.Options) {
		if err := o.ProcessConfigString(text); err != nil {
			panic(err)
		}
	}
}

// AccountLimits puts every client in an account with these JetStream limits.
func AccountLimits(limits string) Option {
	return Config(`no_auth_user: u, accounts { A { users: [{user: u, password: p}], jetstream {` + limits + `} } }`)
}

// HubDomain is the JetStream domain of the hub from [StartHub].
const HubDomain = "hub"

// StartHub starts a server, and a leaf node of it that has no JetStream of its own.
func StartHub(t testing.TB) (hub, leaf *Server) {
	t.Helper()
	address := loopback(FreePorts(t, 1)[0])
	hub = Start(t, Config(fmt.Sprintf(`jetstream { domain: %s }, leafnodes { listen: %q }`, HubDomain, address)))
	leaf = Start(t, Config(fmt.Sprintf(`jetstream: false, leafnodes { reconnect: "100ms", remotes: [{url: "nats://%s"}] }`, address)))
	nc := leaf.Connect()
	defer nc.Close()
	Eventually(t, "the leaf node to reach its hub", func() bool {
		_, err := nc.Request("$JS."+HubDomain+".API.INFO", nil, time.Second)
		return err == nil
	})
	return hub, leaf
}

// A Server is a single JetStream server that anyone may use.
type Server struct {
	t       testing.TB
	options *server.Options
	running *server.Server
}

// Start starts a server on a free port and an empty store.
func Start(t testing.TB, options ...Option) *Server {
	t.Helper()
	s := &Server{t: t, options: &server.Options{
		Host: "127.0.0.1", Port: FreePorts(t, 1)[0], NoSigs: true, NoLog: true,
		JetStream: true, StoreDir: t.TempDir(),
	}}
	t.Cleanup(s.Stop)
	s.Restart(options...)
	return s
}

// StartFile starts a server from a configuration file, with JetStream, on a free port.
func StartFile(t testing.TB, path string) *Server {
	t.Helper()
	return Start(t, func(o *server.Options) {
		port := o.Port
		check(t, o.ProcessConfigFile(path))
		o.Host, o.Port = "127.0.0.1", port
	})
}

// Reload reads the configuration file again.
func (s *Server) Reload() {
	s.t.Helper()
	options := s.options.Clone()
	options.Accounts, options.Users, options.Nkeys = nil, nil, nil
	check(s.t, options.ProcessConfigFile(options.ConfigFile))
	check(s.t, s.running.ReloadOptions(options))
}

// URL returns the server's address, which a restart keeps.
func (s *Server) URL() string { return loopbackURL(s.options.Port) }

// StoreDir returns the directory of the server's streams.
func (s *Server) StoreDir() string { return s.options.StoreDir }

// Stop stops the server, if it is running.
func (s *Server) Stop() {
	if s.running != nil {
		shutDown(s.running)
		s.running = nil
	}
}

// Restart stops the server if need be, and starts it on the same port and store.
// The options add to the earlier ones.
func (s *Server) Restart(options ...Option) {
	s.t.Helper()
	s.Stop()
	for _, option := range options {
		option(s.options)
	}
	s.running = run(s.t, s.options.Clone())
}

// Connect returns a connection to the server that outlasts restarts.
func (s *Server) Connect(options ...nats.Option) *nats.Conn {
	s.t.Helper()
	return Connect(s.t, s.URL(), options...)
}

// JetStream returns JetStream on a connection of its own.
func (s *Server) JetStream(options ...nats.Option) jetstream.JetStream {
	s.t.Helper()
	return JetStream(s.t, s.Connect(options...))
}

// Connect returns a connection that reconnects quickly and for ever.
func Connect(t testing.TB, url string, options ...nats.Option) *nats.Conn {
	t.Helper()
	nc, err := nats.Connect(url, append([]nats.Option{
		nats.Timeout(waitTimeout),
		nats.MaxReconnects(-1),
		nats.ReconnectWait(20 * time.Millisecond),
		nats.ReconnectJitter(20*time.Millisecond, 20*time.Millisecond),
	}, options...)...)
	if err != nil {
		t.Fatalf("connect to %s: %v", url, err)
	}
	t.Cleanup(nc.Close)
	return nc
}

// JetStream returns JetStream on a connection.
func JetStream(t testing.TB, nc *nats.Conn) jetstream.JetStream {
	t.Helper()
	js, err := jetstream.New(nc)
	if err != nil {
		t.Fatal(err)
	}
	return js
}

// Eventually waits until cond holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, cond func() bool) {
	t.Helper()
	deadline := time.Now().Add(waitTimeout)
	for pause := time.Millisecond; !cond(); pause = min(2*pause, 50*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up after %v waiting for: %s", waitTimeout, what)
		}
		time.Sleep(pause)
	}
}

func run(t testing.TB, options *server.Options) *server.Server {
	t.Helper()
	s, err := server.NewServer(options)
	if err != nil {
		t.Fatalf("configure a NATS server: %v", err)
	}
	s.Start()
	if s.Addr() == nil || !s.ReadyForConnections(waitTimeout) {
		shutDown(s)
		t.Fatalf("the NATS server on port %d did not start", options.Port)
	}
	return s
}

func shutDown(s *server.Server) {
	s.Shutdown()
	s.WaitForShutdown()
}

func loopbackURL(port int) string { return "nats://" + loopback(port) }

func loopback(port int) string {
	return (&net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: port}).String()
}

// PublishRaw stores a message that the client library would refuse to send. The header is
// its bytes on the wire, or empty for none.
func (s *Server) PublishRaw(subject, header string, data []byte) {
	s.t.Helper()
	conn, err := net.Dial("tcp", loopback(s.options.Port))
	check(s.t, err)
	defer conn.Close()
	line := fmt.Sprintf("HPUB %s ack %d %d", subject, len(header), len(header)+len(data))
	if header == "" {
		line = fmt.Sprintf("PUB %s ack %d", subject, len(data))
	}
	_, err = fmt.Fprintf(conn, "CONNECT {\"headers\":true,\"verbose\":false,\"pedantic\":false}\r\nSUB ack 1\r\n%s\r\n%s%s\r\n", line, header, data)
	check(s.t, errors.Join(err, conn.SetDeadline(time.Now().Add(waitTimeout))))
	for lines := bufio.NewScanner(conn); lines.Scan(); {
		if ack := lines.Text(); strings.HasPrefix(ack, `{"stream"`) {
			return
		} else if strings.HasPrefix(ack, `{"error"`) {
			s.t.Fatalf("publish on %q: %s", subject, ack)
		}
	}
	s.t.Fatalf("publish on %q: no acknowledgement", subject)
}
