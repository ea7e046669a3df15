package ops_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

func wantNamed(t *testing.T, err error, setting string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), setting) {
		t.Errorf("got %v, want an error that names %s", err, setting)
	}
}

func edit(t *testing.T, js jetstream.JetStream, name string, change func(*jetstream.StreamConfig)) {
	t.Helper()
	config := configOf(t, js, name)
	change(&config)
	_, err := js.UpdateStream(t.Context(), config)
	check(t, err)
}

func batchOf(n, size int) []events.Record {
	return slices.Repeat([]events.Record{{Subject: subject, Data: make([]byte, size)}}, n)
}

func TestLimitsAreFoundWithoutStoringAnything(t *testing.T) {
	s := natstest.Start(t)
	js := s.JetStream()
	log := setUp(t, js)
	if limits, err := log.Limits(t.Context()); err != nil || limits != (ops.Limits{Records: 1000, Payload: 1 << 20}) {
		t.Errorf("by default: %+v, %v", limits, err)
	}
	edit(t, js, ns.RekeyStream(), func(c *jetstream.StreamConfig) { c.MaxMsgSize = 100_000 })
	s.Restart(natstest.Config("jetstream { limits { batch { max_msgs: 7 } } }"))
	log = ops.NewLog(s.JetStream(), ns)
	if limits, err := log.Limits(t.Context()); err != nil || limits != (ops.Limits{Records: 7, Payload: 100_000}) {
		t.Errorf("got %+v, %v", limits, err)
	}
	if last, err := log.Rekey.Last(t.Context()); last != 0 || err != nil {
		t.Errorf("the stream ends at %d, %v", last, err)
	}
	_, err := log.Membership.Append(t.Context(), batchOf(8, 1))
	wantNamed(t, err, "limits.batch.max_msgs")
	if last, err := log.Membership.AppendAll(t.Context(), batchOf(20, 1)); last != 20 || err != nil {
		t.Errorf("appended through %d, %v", last, err)
	}
}

func TestReadersAndWritersFitTheServer(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]natstest.Option{
		"max_request_batch":  natstest.Config("jetstream { limits { max_request_batch: 10 } }"),
		"max_ack_pending":    natstest.Config("jetstream { limits { max_ack_pending: 1 } }"),
		"duplicate_window":   natstest.Config(`jetstream { limits { duplicate_window: "1s" } }`),
		"max_buffered_msgs":  natstest.Config("jetstream { max_buffered_msgs: 2 }"),
		"max_memory_store":   natstest.Config("jetstream { max_memory_store: 0 }"),
		"max_mem":            natstest.AccountLimits("max_mem: 0"),
		"max_bytes_required": natstest.AccountLimits("max_bytes_required: true, max_file: 64MB, disk_max_stream_bytes: 8MB"),
		"inactive_threshold": natstest.MaxPayload(1 << 20),
	} {
		t.Run(name, func(t *testing.T) {
			js := natstest.Start(t, option).JetStream()
			log := ops.NewLog(js, ns)
			warnings, err := log.SetUp(t.Context(), 1)
			if check(t, err); (len(warnings) > 0) != (name == "max_bytes_required") {
				t.Errorf("warnings: %q", warnings)
			}
			if name == "inactive_threshold" {
				edit(t, js, ns.MembershipStream(), func(c *jetstream.StreamConfig) { c.ConsumerLimits.InactiveThreshold = 3 * time.Second })
			}
			natstest.Eventually(t, "a batch to be stored", func() bool { // a full queue can drop its last record too
				_, err := log.Membership.Append(t.Context(), batchOf(200, 1))
				return err == nil
			})
			for r, err := range log.Membership.FollowWith(t.Context(), 0, ops.Reports{
				Reading: func(err error) { check(t, err) }, Consumer: func(err error) { check(t, err) },
			}) {
				if check(t, err); r.Seq == 200 {
					break
				}
			}
		})
	}
}

func TestARefusedSetUpNamesTheSetting(t *testing.T) {
	_, err := ops.NewLog(natstest.Start(t, natstest.AccountLimits("max_streams: 1")).JetStream(), ns).SetUp(t.Context(), 1)
	wantNamed(t, err, "max_streams")

	js := natstest.Start(t).JetStream()
	_, err = ops.NewLog(js, ns).SetUp(t.Context(), 3)
	wantNamed(t, err, "--replicas 1")

	_, err = js.CreateStream(t.Context(), jetstream.StreamConfig{Name: "ALL", Subjects: []string{"keygrove.>"}})
	check(t, err)
	_, err = ops.NewLog(js, ns).SetUp(t.Context(), 1)
	wantNamed(t, err, "--namespace")
}

func TestARefusedBatchNamesTheSetting(t *testing.T) {
	for setting, change := range map[string]func(*jetstream.StreamConfig){
		"max_msg_size": func(c *jetstream.StreamConfig) { c.MaxMsgSize = 500 },
		"max_msgs":     func(c *jetstream.StreamConfig) { c.MaxMsgs = 2 },
		"max_bytes":    func(c *jetstream.StreamConfig) { c.MaxBytes = 1500 },
		"allow_atomic": func(c *jetstream.StreamConfig) { c.AllowAtomicPublish = false },
		"sealed":       func(c *jetstream.StreamConfig) { c.Sealed = true },
	} {
		js := natstest.Start(t).JetStream()
		stream := setUp(t, js).Membership
		edit(t, js, stream.Name(), change)
		_, err := stream.Append(t.Context(), append(batchOf(2, 1000), batchOf(1, 1)...))
		wantNamed(t, err, setting)
	}
}

func TestAPublishersOpenBatchesDoNotBlockAppendAll(t *testing.T) {
	js := natstest.Start(t, natstest.Config("jetstream { limits { batch { max_inflight_per_stream: 1 } } }")).JetStream()
	stream := setUp(t, js).Membership
	_, err := js.Conn().RequestMsgWithContext(t.Context(), &nats.Msg{Subject: subject, Header: nats.Header{"Nats-Batch-Id": {"open"}, "Nats-Batch-Sequence": {"1"}}})
	check(t, err)
	_, err = stream.Append(t.Context(), batchOf(3, 1))
	wantNamed(t, err, "max_inflight_per_stream")
	if last, err := stream.AppendAll(t.Context(), batchOf(3, 1)); last != 3 || err != nil {
		t.Errorf("appended through %d, %v", last, err)
	}
}
