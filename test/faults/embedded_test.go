//go:build unix

package faults

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/ops/connect"
)

// A machine is `coordinator serve` with its embedded server, under a workload.
type machine struct {
	*process
	dir  string
	load *workload
}

func startMachine(t testing.TB, flags ...string) *machine {
	dir, key := newDataDir(t)
	listen := fmt.Sprint("127.0.0.1:", natstest.FreePorts(t, 1)[0])
	m := &machine{process: serve(t, dir, append(flags, "--listen", listen)...), dir: dir}
	m.awaitReady()
	dial := func() *nats.Conn { return m.dial().Conn() }
	m.load = startWorkload(newRecorder(t, key.Set()), *faultSeed, route{dial, dial})
	m.load.awaitProgress()
	return m
}

func (m *machine) awaitReady() {
	m.t.Helper()
	natstest.Eventually(m.t, "the coordinator to be ready", func() bool { return m.leads() || m.t.Failed() })
}

func (m *machine) dial() jetstream.JetStream {
	return natstest.Dial(m.t, connect.Options{DataDir: m.dir}, nats.ReconnectWait(20*time.Millisecond), noJitter)
}

func (m *machine) finish() {
	m.t.Helper()
	m.load.finish()
	wantVerified(m.t, m.dir, m.load.check(ops.NewLog(m.dial(), "")))
}

func TestKillsOfTheEmbeddedServerInABurst(t *testing.T) {
	t.Parallel()
	m := startMachine(t)
	random, js := rand.New(rand.NewPCG(*faultSeed, 0)), m.dial()
	for round := range max(3, *faultCount) {
		// So many groups make batches long enough for a kill to land inside one.
		const burst, groups = 600, 200
		acks := make([]jetstream.PubAckFuture, burst)
		id := func(i int) string { return fmt.Sprint(round, "-", i) }
		natstest.Eventually(t, "a connection", js.Conn().IsConnected)
		for i := range acks {
			var err error
			acks[i], err = js.PublishAsync(fmt.Sprint("keygrove.membership.burst-", i%groups),
				fmt.Appendf(nil, `{"op":"join","member":%[1]q,"id":%[1]q}`, id(i)))
			must(t, err)
		}
		killAfter := random.IntN(burst)
		for i, ack := range acks {
			select {
			case stored := <-ack.Ok():
				m.load.acknowledge(acknowledgement{id: id(i), seq: stored.Sequence})
			case err := <-ack.Err(): // the connection was lost
				if i <= killAfter {
					t.Fatal(err)
				}
			}
			if i == killAfter {
				m.kill()
			}
		}
		m.start()
		m.awaitReady()
		m.load.awaitProgress()
	}
	m.finish()
}
