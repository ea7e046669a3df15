package access_test

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/access"
	"github.com/keygrove/keygrove/internal/base/datadir"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops/connect"
	"github.com/keygrove/keygrove/ops/embedded"
)

const (
	ns      = events.DefaultNamespace
	shard   = events.Namespace("shard")
	timeout = 20 * time.Second
)

// A deployment is real servers with Keygrove's streams in two namespaces, and a
// stand-in for the coordinator that answers every request.
type deployment struct {
	coordinator jetstream.JetStream
	operator    connect.Options
	anonymous   connect.Options
	issue       func(access.User) connect.Options
	revoke      func(name string)
}

// onBoth runs a test on the embedded server and on the shipped cluster.
func onBoth(t *testing.T, test func(*testing.T, *deployment)) {
	t.Parallel()
	t.Run("embedded", func(t *testing.T) { test(t, startEmbedded(t)) })
	t.Run("cluster", func(t *testing.T) { test(t, startCluster(t)) })
}

func startEmbedded(t *testing.T) *deployment {
	dir := t.TempDir()
	s, err := embedded.Start(embedded.Config{Dir: dir, Listen: "127.0.0.1:0"})
	check(t, err)
	t.Cleanup(s.Close)
	nc, err := s.Connect()
	check(t, err)
	t.Cleanup(nc.Close)

	registry := access.Registry(datadir.Dir(dir).Users())
	d := &deployment{
		coordinator: natstest.JetStream(t, nc),
		operator:    connect.Options{DataDir: dir},
		anonymous:   connect.Options{Server: s.URL(), DataDir: t.TempDir()},
		issue: func(u access.User) connect.Options {
			key := filepath.Join(t.TempDir(), u.Name+".nk")
			_, err := registry.Issue(t.Context(), u, key)
			check(t, err)
			return connect.Options{Server: s.URL(), NKey: key}
		},
		revoke: func(name string) { check(t, registry.Revoke(t.Context(), name)) },
	}
	d.setUp(t, 1)
	return d
}

func startCluster(t *testing.T) *deployment {
	c := natstest.StartCluster(t)
	// Clients are on other nodes than the coordinator, so that routes are crossed.
	c.Coordinator.Server = c.Nodes[0].URL()
	issued := 0
	d := &deployment{
		coordinator: natstest.Dial(t, c.Coordinator),
		operator:    c.Operator,
		anonymous:   connect.Options{Server: c.URL(), TLSCA: c.Operator.TLSCA, DataDir: t.TempDir()},
		issue: func(u access.User) connect.Options {
			o := c.Issue(u)
			issued++
			o.Server = c.Nodes[1+issued%2].URL()
			return o
		},
		revoke: c.Revoke,
	}
	d.setUp(t, 3)
	return d
}

func (d *deployment) setUp(t *testing.T, replicas int) {
	for _, n := range []events.Namespace{ns, shard} {
		p := n.String()
		for _, config := range []jetstream.StreamConfig{
			{Name: n.MembershipStream(), Subjects: []string{p + ".membership.>"}},
			{
				Name:     n.RekeyStream(),
				Subjects: []string{p + ".rekey.*", p + ".receipts.*", n.CommitSubject(), n.MasterSubject()},
			},
		} {
			config.Replicas, config.AllowAtomicPublish, config.AllowDirect = replicas, true, true
			_, err := d.coordinator.CreateStream(t.Context(), config)
			check(t, err)
		}
		for _, subject := range []string{p + ".ask.>", p + ".admin.>", p + ".renew.*.*"} {
			_, err := d.coordinator.Conn().Subscribe(subject, func(m *nats.Msg) { _ = m.Respond([]byte("answer")) })
			check(t, err)
		}
	}
	check(t, d.coordinator.Conn().Flush())
}

// stored counts the messages in the streams of both namespaces, by subject.
func (d *deployment) stored(t *testing.T) map[string]uint64 {
	t.Helper()
	counts := map[string]uint64{}
	for _, name := range []string{ns.MembershipStream(), ns.RekeyStream(), shard.MembershipStream(), shard.RekeyStream()} {
		stream, err := d.coordinator.Stream(t.Context(), name)
		check(t, err)
		info, err := stream.Info(t.Context(), jetstream.WithSubjectFilter(">"))
		check(t, err)
		for subject, n := range info.State.Subjects {
			counts[subject] = n
		}
	}
	return counts
}

func (d *deployment) client(t *testing.T, name string, role access.Role, groups ...string) jetstream.JetStream {
	t.Helper()
	return dial(t, d.issue(access.User{Name: name, Role: role, Groups: groups}))
}

func dial(t *testing.T, o connect.Options) jetstream.JetStream {
	t.Helper()
	o.Timeout = timeout
	return natstest.Dial(t, o, nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
}

// whenAnswered repeats a call while interest has yet to cross a cluster.
func whenAnswered(t *testing.T, call func() error) {
	t.Helper()
	natstest.Eventually(t, "a responder", func() bool {
		err := call()
		if !errors.Is(err, nats.ErrNoResponders) && !errors.Is(err, jetstream.ErrNoStreamResponse) {
			check(t, err)
		}
		return err == nil
	})
}

// awaitAnswer repeats a harmless request until it is answered. On a cluster, a node drops
// requests to a new consumer or stream, with no error, until it has heard of its subscription.
func awaitAnswer(t *testing.T, nc *nats.Conn, subject, body string) {
	t.Helper()
	natstest.Eventually(t, "an answer on "+subject, func() bool {
		_, err := nc.Request(subject, []byte(body), timeout/20)
		return err == nil
	})
}

func request(t *testing.T, nc *nats.Conn, m *nats.Msg) (answer *nats.Msg) {
	t.Helper()
	whenAnswered(t, func() (err error) { answer, err = nc.RequestMsg(m, timeout); return err })
	return answer
}

// denied reports whether the server refused what was last done on the subject.
func denied(t *testing.T, nc *nats.Conn, verb, subject string) bool {
	t.Helper()
	check(t, nc.Flush())
	err := nc.LastError()
	return errors.Is(err, nats.ErrPermissionViolation) && strings.Contains(err.Error(), verb+` to "`+subject+`"`)
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
