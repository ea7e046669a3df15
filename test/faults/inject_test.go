//go:build unix

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/google/uuid"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/secretfile"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/protocol/ask"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/ops"
	"github.com/keygrove/keygrove/rekey"
	"github.com/keygrove/keygrove/trust"
)

func (r *run) killLeader() {
	killed := time.Now()
	defer kill(r.leader)()
	_, err := r.load.publish(r.load.groups[0], events.Event{Op: events.OpRotate})
	must(r.t, err)
	r.failovers = append(r.failovers, time.Since(killed).Round(10*time.Millisecond))
}

func (r *run) killServers(count int) (restart func()) {
	for _, i := range r.random.Perm(len(r.cluster.Nodes))[:count] {
		r.cluster.Nodes[i].Kill()
	}
	if count == 1 && r.random.IntN(2) == 0 {
		r.load.awaitProgress() // on the two that are left
	}
	return func() {
		for _, n := range r.cluster.Nodes {
			n.Start()
		}
		r.cluster.AwaitReady()
	}
}

// restartServers waits for each server to be back before it stops the next, as an upgrade does.
func (r *run) restartServers() {
	for _, n := range r.cluster.Nodes {
		n.Stop()
		n.Start()
		r.cluster.AwaitReady()
	}
}

// pauseServer may outlast an election, so that the server wakes up believing that it leads.
func (r *run) pauseServer() {
	n := r.cluster.Nodes[r.random.IntN(len(r.cluster.Nodes))]
	n.Signal(syscall.SIGSTOP)
	time.Sleep(time.Duration(r.random.Int64N(int64(12 * time.Second))))
	n.Signal(syscall.SIGCONT)
}

// slowClients first overloads the members' links: bursts make more rekey events than those can
// carry. Then the bursts stop, and work must go on while the links are still slow.
func (r *run) slowClients() {
	defer undo(r.publishers.slow(10_000), r.members.slow(10_000))
	r.hold()
	r.load.noBursts.Lock()
	defer r.load.noBursts.Unlock()
	r.work()
}

func (r *run) fill(stream *ops.Stream) (makeRoom func()) {
	return limit(r.t, r.operator, stream.Name(), 20_000)
}

func kill(p *process) (restart func()) {
	p.kill()
	return p.start
}

func pause(p *process) (resume func()) {
	p.signal(syscall.SIGSTOP)
	return func() { p.signal(syscall.SIGCONT) }
}

// killBeforeAnnouncement keeps the servers' answers from the leader, so that it stores a commit
// and waits. It tries again until it has caught the leader with one to write.
func (r *run) killBeforeAnnouncement() {
	ctx, rekeys := servicetest.Context(r.t), r.log.Namespace.Subject(events.TopicRekey, "*")
	listener, nc := newRecorder(r.t, r.keys), natstest.Dial(r.t, r.cluster.Operator).Conn()
	defer nc.Close()
	listener.listen(nc)
	r.load.awaitProgress() // the last commit is one that the listener could have heard
	var last []byte
	unannounced := func() bool {
		stream, err := r.operator.Stream(ctx, r.log.Rekey.Name())
		if err != nil {
			return false
		}
		stored, err := stream.GetLastMsgForSubject(ctx, rekeys)
		if err != nil {
			return false
		}
		last = stored.Data
		return nc.Flush() == nil && !listener.hasHeard(last)
	}
	natstest.Eventually(r.t, "a commit that is not announced", func() bool {
		r.leader, _ = r.awaitRoles()
		defer r.coordinatorLinks[r.leader].stall()()
		time.Sleep(100 * time.Millisecond) // a leader that had its answer announces meanwhile
		if !unannounced() {
			return false
		}
		defer kill(r.leader)()
		return unannounced()
	})
	natstest.Eventually(r.t, "the next leader to announce it", func() bool { return listener.hasHeard(last) })
}

// loseEvents puts every server's store back, as a power cut does to what was not synced. The
// coordinators are down meanwhile: one that has committed a lost event stops, as it should.
func (r *run) loseEvents() {
	r.load.noBursts.Lock() // without a receipt, nothing was promised
	defer r.load.noBursts.Unlock()
	restart := []func(){kill(r.leader), kill(r.standby)}
	saved := r.t.TempDir()
	withServersDown := func(f func(store, copied string) error) {
		defer r.killServers(3)()
		for i, n := range r.cluster.Nodes {
			must(r.t, f(n.StoreDir(), filepath.Join(saved, fmt.Sprint(i))))
		}
	}
	withServersDown(func(store, copied string) error { return os.CopyFS(copied, os.DirFS(store)) })

	// Besides this event, the workload's calls that wait for a receipt lose theirs.
	g, ctx := r.load.groups[0], servicetest.Context(r.t)
	e := events.Event{Op: events.OpRotate, ID: uuid.NewString()}
	seq, err := retryOutage(ctx, func() (uint64, error) { return g.publisher.Submit(ctx, g.name, e) })
	must(r.t, err)
	withServersDown(func(store, copied string) error { return errors.Join(os.RemoveAll(store), os.Rename(copied, store)) })
	undo(restart...)
	r.load.awaitProgress()
	if result, err := g.publisher.Await(servicetest.Context(r.t), g.name, seq); !ask.Lost.Is(err) {
		r.t.Errorf("the outcome of a lost event is %+v, %v", result, err)
	}
}

// junkHeaders lacks Nats-Expected-Last-Msg-Id, which can stop a replicated stream: see docs/operations.md.
var junkHeaders = []string{
	"Junk", "Status", "Nats-Msg-Id", "Nats-Rollup", "Nats-TTL", "Nats-Incr", "Nats-Schedule", "Nats-Batch-Id", "Nats-Batch-Commit",
	"Nats-Expected-Stream", "Nats-Expected-Last-Sequence", "Nats-Stream", "Nats-Subject", "Nats-Sequence", "Nats-Time-Stamp",
}

// publishJunk has the servers store 20 messages that are no events, the last as large as can be.
func (r *run) publishJunk() {
	js := natstest.Dial(r.t, r.publishers.Options)
	defer js.Conn().Close()
	pick := func(from ...string) string { return from[r.random.IntN(len(from))] }
	left := 20
	natstest.Eventually(r.t, "junk to be stored", func() bool {
		m := nats.NewMsg("keygrove.membership." + pick("alg3", "reshape", "junk", "caf\xe9", "\x00\xff\"", strings.Repeat("long", 200)))
		if r.random.IntN(2) == 0 {
			m.Header.Set(pick(junkHeaders...), pick("", "1", "all", "404", "caf\xe9", uuid.NewString()))
		}
		m.Data = []byte(pick("", "{", `{"op":"leave","member":"resident-0"`, `{"op":"leave","member":"\xff"}`))
		size := r.random.IntN(1 << r.random.IntN(17))
		if left == 1 {
			m.Header, size = nil, int(js.Conn().MaxPayload())-len(m.Data)
		}
		for range size {
			m.Data = append(m.Data, byte(r.random.Uint32()))
		}
		if ack, err := js.PublishMsg(within(r.t, 2*time.Second), m, jetstream.WithRetryAttempts(0)); err == nil && !ack.Duplicate {
			left--
		}
		return left == 0
	})
}

// changeSigningKey follows the planned change of docs/signing-key.md.
func (r *run) changeSigningKey() {
	id := trust.ID(r.operate(r.dir, "signing-key", "add"))
	r.copyToStandby(keyring.In(r.dir).SigningKeyFile(id))
	natstest.Eventually(r.t, "clients to have the key", func() bool {
		return slices.ContainsFunc(r.keys.Entries(), func(e trust.Entry) bool { return e.Key.ID() == id })
	})
	r.operate(r.dir, "signing-key", "install", string(id))
	for _, p := range r.coordinators {
		r.operate(p.dir, "signing-key", "retire")
	}
}

// changeMaster does not wait for the members to be moved, so the next faults hit that work.
func (r *run) changeMaster() {
	var id rekey.MasterID
	must(r.t, id.UnmarshalText([]byte(r.operate(r.dir, "master", "add"))))
	r.copyToStandby(keyring.In(r.dir).MasterFile(id))
	r.operate(r.dir, "master", "install", id.String())
}

// operate runs a command of `coordinator` as an operator, and returns what it prints.
func (r *run) operate(dir string, args ...string) string {
	cmd, user := command(r.t, natstest.Binary(r.t, "coordinator"), append(args, "--data", dir)...), r.cluster.Operator
	cmd.Env = append(cmd.Env, "NATS_URL="+user.Server, "NATS_NKEY="+user.NKey, "NATS_CA="+user.TLSCA)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	output, err := cmd.Output()
	if err != nil {
		r.t.Fatalf("coordinator %v: %v\n%s", args, err, &stderr)
	}
	return strings.TrimSpace(string(output))
}

// copyToStandby copies a file of the first coordinator's keyring to the other's.
func (r *run) copyToStandby(file string) {
	to := filepath.Join(keyring.In(r.coordinators[1].dir).String(), filepath.Base(file))
	must(r.t, secretfile.Create(to, servicetest.Must(os.ReadFile(file))))
}
