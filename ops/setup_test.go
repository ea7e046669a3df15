package ops_test

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

const ns = events.DefaultNamespace

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func setUp(t *testing.T, js jetstream.JetStream) *ops.Log {
	t.Helper()
	log := ops.NewLog(js, ns)
	warnings, err := log.SetUp(t.Context(), 1)
	if check(t, err); len(warnings) > 0 {
		t.Errorf("warnings: %q", warnings)
	}
	return log
}

func configOf(t *testing.T, js jetstream.JetStream, name string) jetstream.StreamConfig {
	t.Helper()
	stream, err := js.Stream(t.Context(), name)
	check(t, err)
	return stream.CachedInfo().Config
}

func TestSetUpRefusesStreamsThatDiscardHistory(t *testing.T) {
	js := natstest.Start(t).JetStream()
	for i, c := range []struct {
		name   string
		config jetstream.StreamConfig
		remedy string
	}{
		{"max age", jetstream.StreamConfig{MaxAge: time.Hour}, "--max-age=0"},
		{"per subject", jetstream.StreamConfig{MaxMsgsPerSubject: 5}, "--max-msgs-per-subject=-1"},
		{"max messages", jetstream.StreamConfig{MaxMsgs: 5}, "--discard=new"},
		{"max bytes", jetstream.StreamConfig{MaxBytes: 1 << 20}, "--discard=new"},
		{"rollup", jetstream.StreamConfig{AllowRollup: true}, "--no-allow-rollup"},
		{"work queue", jetstream.StreamConfig{Retention: jetstream.WorkQueuePolicy}, "restore it"},
		{"interest", jetstream.StreamConfig{Retention: jetstream.InterestPolicy}, "restore it"},
		{"message TTL", jetstream.StreamConfig{AllowMsgTTL: true}, "restore it"},
		{"schedules", jetstream.StreamConfig{AllowMsgSchedules: true}, "allow_"},
		{"counter", jetstream.StreamConfig{AllowMsgCounter: true}, "allow_msg_counter"},
		{"no acknowledgements", jetstream.StreamConfig{NoAck: true}, "no_ack"},
		{"first sequence", jetstream.StreamConfig{FirstSeq: 7}, "first_seq"},
		{"sources", jetstream.StreamConfig{Sources: []*jetstream.StreamSource{{Name: "OTHER"}}}, "sources"},
		{"transform", jetstream.StreamConfig{SubjectTransform: &jetstream.SubjectTransformConfig{Source: ">", Destination: "x.>"}}, "subject_transform"},
		{"memory", jetstream.StreamConfig{Storage: jetstream.MemoryStorage}, "restore it"},
		{"async", jetstream.StreamConfig{PersistMode: jetstream.AsyncPersistMode}, "restore it"},
	} {
		for j, stream := range []func(events.Namespace) string{events.Namespace.MembershipStream, events.Namespace.RekeyStream} {
			n := events.Namespace(fmt.Sprintf("n%d-%d", i, j))
			c.config.Name = stream(n)
			_, err := js.CreateStream(t.Context(), c.config)
			check(t, err)

			_, err = ops.NewLog(js, n).SetUp(t.Context(), 1)
			if !errors.Is(err, ops.ErrUnfit) || !strings.Contains(err.Error(), c.config.Name) || !strings.Contains(err.Error(), c.remedy) {
				t.Errorf("%s: got %v, want the stream's name and %q", c.name, err, c.remedy)
			}
			if configOf(t, js, c.config.Name).DenyDelete {
				t.Errorf("%s: the refused stream was changed", c.name)
			}
		}
	}
}

func TestSetUpKeepsAnOperatorsLimitAndAddsWhatIsMissing(t *testing.T) {
	js := natstest.Start(t).JetStream()
	_, err := js.CreateStream(t.Context(), jetstream.StreamConfig{
		Name: ns.MembershipStream(), Subjects: []string{"keygrove.membership.*"}, MaxMsgs: 2, Discard: jetstream.DiscardNew,
	})
	check(t, err)
	_, err = js.Publish(t.Context(), "keygrove.membership.g", []byte("first"))
	check(t, err)

	log := setUp(t, js)
	setUp(t, js)
	if c := configOf(t, js, ns.MembershipStream()); !c.DenyDelete || !c.DenyPurge || !c.AllowAtomicPublish || !c.AllowDirect {
		t.Errorf("the stream was left as %+v", c)
	}
	_, err = js.Publish(t.Context(), "keygrove.membership.with.dot", nil)
	check(t, err)
	if _, err := js.Publish(t.Context(), "keygrove.membership.g", nil); err == nil {
		t.Error("a full stream took an event")
	}
	if r, err := log.Membership.Get(t.Context(), 1); err != nil || string(r.Data) != "first" {
		t.Errorf("the first record is %q, %v", r.Data, err)
	}

	warnings, err := log.SetUp(t.Context(), 3)
	if err != nil || len(warnings) != 2 || !strings.Contains(warnings[0], "1 replicas, not 3") {
		t.Errorf("asking for more replicas gave %q, %v", warnings, err)
	}
}

// fakeServer claims any version, and does no more than accept a client.
func fakeServer(t *testing.T, version string) (url string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		fmt.Fprintf(conn, "INFO {\"version\":%q,\"headers\":true,\"max_payload\":1048576}\r\n", version)
		for lines := bufio.NewScanner(conn); lines.Scan(); {
			if lines.Text() == "PING" {
				fmt.Fprint(conn, "PONG\r\n")
			}
		}
	}()
	return "nats://" + listener.Addr().String()
}

func TestOldServersAreRefused(t *testing.T) {
	for version, old := range map[string]bool{
		"1.4.1": true, "2.9.10": true, "2.11.17": true, "2.12.0-RC.1": false, "2.100.0": false, "3.0.0": false,
	} {
		log := ops.NewLog(natstest.JetStream(t, natstest.Connect(t, fakeServer(t, version))), ns)
		if !old {
			check(t, log.CheckServer())
			continue
		}
		_, err := log.SetUp(t.Context(), 1)
		if !errors.Is(err, ops.ErrUnfit) || !strings.Contains(err.Error(), version) || !strings.Contains(err.Error(), "2.12 or later") {
			t.Errorf("%s: got %v", version, err)
		}
	}
}
