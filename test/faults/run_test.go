//go:build unix

package faults

import (
	"flag"
	"math/rand/v2"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

var (
	faultCount = flag.Int("faults", 0, "how many faults TestFaultRun injects; by default one of each main kind")
	faultSeed  = flag.Uint64("seed", 1, "decides the order, targets and lengths of faults, and the traffic")
)

// A run injects faults into a site under a workload.
type run struct {
	*site
	load     *workload
	operator jetstream.JetStream
	log      *ops.Log
	random   *rand.Rand
	// The roles are those from before the fault.
	leader, standby *process
	failovers       []time.Duration
}

// A fault breaks something, and repairs it before it returns.
type fault struct {
	name   string
	inject func(*run)
}

var mainFaults = []fault{
	{"kill the leader", (*run).killLeader},
	{"kill a server", func(r *run) { r.hold(r.killServers(1)) }},
	{"pause the leader until the standby leads", func(r *run) { r.untilTakeover(pause(r.leader)) }},
	{"cut every client's connections", func(r *run) { r.hold(r.publishers.cut(), r.members.cut()) }},
}

var otherFaults = []fault{
	{"kill the standby", func(r *run) { r.hold(kill(r.standby)) }},
	{"kill both coordinators", func(r *run) { r.hold(kill(r.leader), kill(r.standby)) }},
	{"kill the leader and a server", func(r *run) { r.hold(kill(r.leader), r.killServers(1)) }},
	{"kill two servers", func(r *run) { r.hold(r.killServers(2)) }},
	{"kill every server and coordinator", func(r *run) { r.hold(r.killServers(3), kill(r.leader), kill(r.standby)) }},
	{"pause the leader", func(r *run) { r.hold(pause(r.leader)) }},
	{"pause a server", (*run).pauseServer},
	{"cut the leader off until the standby leads", func(r *run) { r.untilTakeover(r.cables[r.leader].cut()) }},
	{"cut the standby off", func(r *run) { r.hold(r.cables[r.standby].cut()) }},
	{"reset the leader's connections", func(r *run) { r.cables[r.leader].cut()() }},
	{"fill the membership stream", func(r *run) { r.hold(r.fill(r.log.Membership)) }},
	{"fill the rekey stream", func(r *run) { r.hold(r.fill(r.log.Rekey)) }},
}

func TestFaultRun(t *testing.T) {
	s := startSite(t)
	load := startWorkload(newWitness(t, s.key), *faultSeed, s.dialer(s.publishers), s.dialer(s.members))
	operator := natstest.Dial(t, s.cluster.Operator)
	r := &run{site: s, load: load, operator: operator, log: ops.NewLog(operator, ""), random: rand.New(rand.NewPCG(*faultSeed, 0))}
	plan := r.plan(*faultCount)
	load.awaitProgress()
	for i, f := range plan {
		r.leader, r.standby = s.awaitRoles()
		t.Logf("%s fault %d: %s", time.Now().Format(time.TimeOnly), i+1, f.name)
		f.inject(r)
		load.awaitProgress()
	}
	s.awaitRoles()
	load.finish()

	committed := load.check(r.log)
	wantVerified(t, s.dir, committed, link{Options: s.cluster.Operator}.flags()...)
	t.Logf("seed %d: %d faults, %d events, %d of them acknowledged, %d epochs, %d messages opened, %d leavers kept out",
		*faultSeed, len(plan), committed, len(load.acknowledged), len(load.contexts), load.messages.Load(), load.removals.Load())
	if slices.Sort(r.failovers); len(r.failovers) > 0 {
		t.Logf("from killing the leader to a receipt from the standby: %v", r.failovers)
	}
}

// plan repeats shuffled lists of all the faults, so that every kind comes up about as often.
func (r *run) plan(count int) (plan []fault) {
	deck := slices.Concat(mainFaults, mainFaults, otherFaults)
	if count == 0 {
		deck, count = slices.Clone(mainFaults), len(mainFaults)
	}
	for len(plan) < count {
		r.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		plan = append(plan, deck...)
	}
	return plan[:count]
}

// hold lets faults last a while, and then undoes them.
func (r *run) hold(undos ...func()) {
	time.Sleep(time.Duration(r.random.Int64N(int64(3 * time.Second))))
	for _, undo := range undos {
		undo()
	}
}

// untilTakeover undoes a fault of the leader's once the standby has committed.
func (r *run) untilTakeover(undo func()) {
	defer undo()
	natstest.Eventually(r.t, "the standby to lead", r.standby.leads)
	r.load.awaitProgress()
}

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

// pauseServer may outlast an election, so that the server wakes up believing that it leads.
func (r *run) pauseServer() {
	n := r.cluster.Nodes[r.random.IntN(len(r.cluster.Nodes))]
	n.Signal(syscall.SIGSTOP)
	time.Sleep(time.Duration(r.random.Int64N(int64(12 * time.Second))))
	n.Signal(syscall.SIGCONT)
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
