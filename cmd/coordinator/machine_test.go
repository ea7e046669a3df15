package main

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/coordinator"
	"github.com/keygrove/keygrove/internal/coordinator/admin"
	"github.com/keygrove/keygrove/internal/coordinator/service"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
	"github.com/keygrove/keygrove/publisher"
	"github.com/keygrove/keygrove/trust"
)

func TestMain(m *testing.M) {
	if filepath.Base(os.Args[0]) == tokenPlugin {
		os.Exit(runTokenPlugin())
	}
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "NATS_") || strings.HasPrefix(name, "KEYGROVE_") {
			_ = os.Unsetenv(name)
		}
	}
	_ = os.Setenv("KEYGROVE_TIMEOUT", "1m") // the default is too short for a busy machine
	m.Run()
}

// A machine is a coordinator's data directory, on which a test runs commands.
type machine struct {
	t       *testing.T
	dir     string
	cluster *natstest.Cluster // nil for the embedded server
	service *service.Service
	flags   []string // added to every command
}

func newMachine(t *testing.T, cluster *natstest.Cluster) *machine {
	m := &machine{t: t, dir: filepath.Join(t.TempDir(), "data"), cluster: cluster}
	if cluster != nil {
		o := cluster.Operator
		m.flags = []string{"--server", o.Server, "--nkey", o.NKey, "--tlsca", o.TLSCA}
	}
	return m
}

func (m *machine) check(err error) {
	m.t.Helper()
	if err != nil {
		m.t.Fatal(err)
	}
}

// run runs a command that must exit with a code and say something, and returns its output.
func (m *machine) run(code int, says string, args ...string) string {
	m.t.Helper()
	args = slices.Concat(args, []string{"--data", m.dir}, m.flags)
	var stdout, stderr strings.Builder
	root := rootCommand()
	root.SetOut(&stdout)
	root.SetErr(&stderr)
	if got := cli.Run(servicetest.Context(m.t), root, args); got != code || !strings.Contains(stdout.String()+stderr.String(), says) {
		m.t.Fatalf("%q exited with %d, want %d and %q:\n%s%s", args, got, code, says, &stdout, &stderr)
	}
	return stdout.String()
}

func (m *machine) tryServe() (err error) {
	ctx, config := context.WithoutCancel(m.t.Context()), coordinator.Config{Dir: m.dir}
	var s *service.Service
	if m.cluster == nil {
		s, err = service.StartEmbedded(ctx, config, embedded.Config{Listen: "127.0.0.1:0"})
	} else {
		config.Replicas = 3
		config.Dial = func(extra ...nats.Option) (jetstream.JetStream, error) {
			o := m.cluster.Coordinator
			o.Timeout = time.Minute
			return connect.DialJetStream(o, extra...)
		}
		s, err = service.Start(ctx, config)
	}
	if err != nil {
		return err
	}
	m.service = s
	m.t.Cleanup(func() { _ = s.Stop() })
	if m.cluster == nil {
		return s.AwaitReady(servicetest.Context(m.t))
	}
	select {
	case <-s.Serving(): // as leader or standby
		return nil
	case <-s.Done():
		return s.Stop()
	}
}

func (m *machine) serve() { m.t.Helper(); m.check(m.tryServe()) }
func (m *machine) stop()  { m.t.Helper(); m.check(m.service.Stop()) }

// dial connects with an nkey file, or else as the operator.
func (m *machine) dial(nkey string) jetstream.JetStream {
	m.t.Helper()
	o := connect.Options{DataDir: m.dir, NKey: nkey}
	if m.cluster != nil {
		o = m.cluster.Operator
	}
	o.Timeout = time.Minute
	return natstest.Dial(m.t, o, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
}

func (m *machine) key() trust.Key { return m.service.Key() }

func (m *machine) publisher(nc *nats.Conn) *publisher.Publisher {
	p, err := publisher.New(nc, publisher.Config{Trust: m.key()})
	m.check(err)
	return p
}

// enrol joins a new identity to the group "staff".
func (m *machine) enrol(p *publisher.Publisher, name string) member.Config {
	m.t.Helper()
	identity, err := member.GenerateIdentity(member.X25519)
	m.check(err)
	_, err = p.Publish(servicetest.Context(m.t), "staff", events.Event{Op: events.OpJoin, Member: name, KeyID: identity.KeyID()})
	m.check(err)
	return member.Config{Group: "staff", Name: name, Identity: identity, Trust: m.key()}
}

func (m *machine) follow(nc *nats.Conn, config member.Config) *member.Member {
	m.t.Helper()
	follower, err := member.Follow(servicetest.Context(m.t), nc, config)
	m.check(err)
	m.t.Cleanup(follower.Close)
	return follower
}

func (m *machine) file(content string) string {
	path := filepath.Join(m.t.TempDir(), "file")
	m.check(os.WriteFile(path, []byte(content), 0o600))
	return path
}

// status asks the coordinators that a connection reaches.
func (m *machine) status(nc *nats.Conn, ns events.Namespace) admin.Status {
	keys := servicetest.Must(trust.LoadSet(filepath.Join(m.dir, datadir.TrustFile)))
	client := admin.Client{Conn: nc, Verifier: signed.NewVerifier(keys, ns)}
	return servicetest.Must(client.Status(servicetest.Context(m.t)))
}

// awaitStandby waits until a standby's heartbeats arrive, and so its subscriptions have too.
func (m *machine) awaitStandby(nc *nats.Conn) {
	natstest.Eventually(m.t, "the leader hears the standby", func() bool {
		status := m.status(nc, "")
		return status.Leading && len(status.Coordinators) == 2
	})
}
