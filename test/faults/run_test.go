//go:build unix

package faults

import (
	"cmp"
	"flag"
	"math/rand/v2"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/keygrove/keygrove/internal/testkit/natstest"
	"github.com/keygrove/keygrove/ops"
)

var (
	faultCount = flag.Int("faults", 0, "how many faults TestFaultRun injects; by default one of each main kind")
	faultSeed  = flag.Uint64("seed", 1, "decides the order, targets and lengths of faults, and the traffic")
	faultNames = flag.String("only", "", "a regular expression for the names of the faults to inject; by default each once")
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
	steppingProgram string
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
	{"kill the leader between a commit and its announcement", (*run).killBeforeAnnouncement},
	{"restart each server in turn", (*run).restartServers},
	{"lose acknowledged events", (*run).loseEvents},
	{"pause the standby", func(r *run) { r.work(pause(r.standby)) }},
	{"pause a server", (*run).pauseServer},
	{"cut the leader off until the standby leads", func(r *run) { r.untilTakeover(r.coordinatorLinks[r.leader].cut()) }},
	{"cut the standby off", func(r *run) { r.hold(r.coordinatorLinks[r.standby].cut()) }},
	{"reset the leader's connections", func(r *run) { r.coordinatorLinks[r.leader].cut()() }},
	{"slow the leader's link", func(r *run) { r.work(r.coordinatorLinks[r.leader].slow(200_000)) }},
	{"slow the clients' links", (*run).slowClients},
	{"cut the leaf nodes off", func(r *run) { r.hold(r.leaves[0].uplink.cut(), r.leaves[1].uplink.cut()) }},
	{"restart a leaf node", func(r *run) { r.leaves[r.random.IntN(2)].Restart() }},
	{"step the coordinators' clocks", (*run).stepClock},
	{"publish junk", (*run).publishJunk},
	{"change the signing key", (*run).changeSigningKey},
	{"change the master", (*run).changeMaster},
	{"fill the membership stream", func(r *run) { r.hold(r.fill(r.log.Membership)) }},
	{"fill the rekey stream", func(r *run) { r.hold(r.fill(r.log.Rekey)) }},
}

func TestFaultRun(t *testing.T) {
	s := startSite(t)
	load := startWorkload(newRecorder(t, s.keys), *faultSeed, s.routes()...)
	replicas := startPool(load, s.routes()[0], s.service)
	operator := natstest.Dial(t, s.cluster.Operator, noJitter)
	r := &run{site: s, load: load, operator: operator, log: ops.NewLog(operator, ""), random: rand.New(rand.NewPCG(*faultSeed, 0))}
	plan := r.plan(*faultCount)
	load.awaitProgress()
	for i, f := range plan {
		r.leader, r.standby = s.awaitRoles()
		t.Logf("%s fault %d: %s", time.Now().Format("15:04:05.0"), i+1, f.name)
		f.inject(r)
		load.awaitProgress()
	}
	s.awaitRoles()
	load.finish()
	replicas.finish()

	committed := load.check(r.log)
	wantVerified(t, s.dir, committed, link{Options: s.cluster.Operator}.flags()...)
	t.Logf("seed %d: %d faults, %d events, %d of them acknowledged, %d epochs, %d messages opened, %d leavers kept out",
		*faultSeed, len(plan), committed, len(load.acknowledged), len(load.contexts), load.messages.Load(), load.removals.Load())
	t.Logf("replicas: %d closed, %d killed, %d expired alive, %d removed",
		replicas.closed.Load(), replicas.killed.Load(), replicas.expired.Load(), replicas.removed.Load())
	if slices.Sort(r.failovers); len(r.failovers) > 0 {
		t.Logf("from killing the leader to a receipt from the standby: %v", r.failovers)
	}
}

// plan repeats shuffled lists of all the faults, so that every kind comes up about as often.
func (r *run) plan(count int) (plan []fault) {
	kinds := slices.Concat(mainFaults, mainFaults, otherFaults)
	if *faultNames != "" {
		names, err := regexp.Compile(*faultNames)
		must(r.t, err)
		kinds = slices.DeleteFunc(slices.Concat(mainFaults, otherFaults), func(f fault) bool { return !names.MatchString(f.name) })
		if count = cmp.Or(count, len(kinds)); len(kinds) == 0 {
			r.t.Fatalf("no fault's name matches %q", *faultNames)
		}
	} else if count == 0 {
		kinds, count = slices.Clone(mainFaults), len(mainFaults)
	}
	for len(plan) < count {
		r.random.Shuffle(len(kinds), func(i, j int) { kinds[i], kinds[j] = kinds[j], kinds[i] })
		plan = append(plan, kinds...)
	}
	return plan[:count]
}

// hold lets faults last a while, and then undoes them.
func (r *run) hold(undos ...func()) {
	time.Sleep(time.Duration(r.random.Int64N(int64(3 * time.Second))))
	undo(undos...)
}

// work is hold for faults under which work must go on.
func (r *run) work(undos ...func()) {
	defer undo(undos...)
	r.hold()
	r.load.awaitProgress()
}

func undo(undos ...func()) {
	for _, f := range undos {
		f()
	}
}

// untilTakeover undoes a fault of the leader's once the standby has committed.
func (r *run) untilTakeover(undo func()) {
	defer undo()
	natstest.Eventually(r.t, "the standby to lead", r.standby.leads)
	r.load.awaitProgress()
}
