package main

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// A liveState is what a running coordinator held of a group.
type liveState struct {
	group           string
	sequence, epoch uint64
	members         map[string]query.Member
}

func readLiveState(t *testing.T, s *servicetest.Service, group string) (seen liveState) {
	err := s.View(servicetest.Context(t), func(l *ledger.Ledger, _ time.Time) error {
		seen = liveState{group: group, sequence: l.Membership().Seq, members: map[string]query.Member{}}
		if g := l.State().Group(group); g != nil {
			seen.epoch = g.Epoch
			for m := range g.Members() {
				seen.members[m.Name] = query.Member{
					Name: m.Name, Weight: events.Weight(g.Tree.Weight(m.Leaf)), Depth: g.Tree.Depth(m.Leaf), Path: g.Tree.Path(m.Leaf), KeyID: m.KeyID,
				}
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return seen
}

// recordRun sends bursts to two groups whose settings keep changing, and looks at the
// coordinator after each, however far it has come. It restarts the coordinator twice.
func recordRun(t *testing.T, s *servicetest.Service) (states []liveState) {
	random := rand.New(rand.NewPCG(1, 0))
	groups := []string{"ops", "dev"}
	traffic := []*ledgertest.Traffic{ledgertest.NewTraffic(1, "", true), ledgertest.NewTraffic(2, "", false)}
	for burst := range 60 {
		var records []events.Record
		for range 1 + random.IntN(30) {
			i := random.IntN(len(groups))
			text, _ := traffic[i].Next().Encode()
			records = append(records, events.Record{Subject: s.Log.Namespace.Subject(events.TopicMembership, groups[i]), Data: text})
		}
		servicetest.Must(s.Log.Membership.Append(servicetest.Context(t), records)) // few commits keep the many replays quick
		if burst%25 == 24 {
			s.Restart()
		}
		if burst%2 == 1 {
			s.AwaitCommitted()
		}
		states = append(states, readLiveState(t, s, groups[random.IntN(len(groups))]))
	}
	return slices.DeleteFunc(states, func(seen liveState) bool { return seen.epoch == 0 })
}

func TestStateIsWhatTheLiveCoordinatorHeld(t *testing.T) {
	s := servicetest.Start(t)
	states := recordRun(t, s)
	if len(states) < 50 {
		t.Fatalf("only %d points were recorded", len(states))
	}
	t.Chdir(s.Config.Dir)
	fromServer := " --data . --server " + s.Server.URL()
	answerTo[exported](t, "export --out log.gz"+fromServer)
	for i, seen := range states {
		source := []string{fromServer, " --data . --archive log.gz"}[i%2]
		stateAt := func(point string) query.GroupState {
			return answerTo[query.GroupState](t, "state --group "+seen.group+" "+point+source)
		}
		got := stateAt(fmt.Sprint("--sequence ", seen.sequence))
		members := map[string]query.Member{}
		for _, m := range got.Members {
			members[m.Name] = m
		}
		if got.Epoch != seen.epoch || got.MidCommit || !maps.Equal(members, seen.members) {
			t.Fatalf("state gives %+v\nthe coordinator held %+v", got, seen)
		}
		if byTime := stateAt("--time " + got.Time.Format(time.RFC3339Nano)); byTime.Sequence != seen.sequence || !slices.Equal(byTime.Members, got.Members) {
			t.Fatalf("by time: %+v\nby sequence: %+v", byTime, got)
		}
		// A reweigh starts no epoch, so only places are sure to be the same.
		samePlace := func(a, b query.Member) bool { return a.Name == b.Name && a.Path == b.Path }
		if byEpoch := stateAt(fmt.Sprint("--epoch ", seen.epoch)); !slices.EqualFunc(byEpoch.Members, got.Members, samePlace) {
			t.Fatalf("by epoch: %+v\nby sequence: %+v", byEpoch, got)
		}
	}
	report := answerTo[audit.Report](t, "verify --recompute"+fromServer)
	if last := states[len(states)-1]; report.Events != last.sequence || report.Recomputed != report.Rekeys {
		t.Errorf("%+v", report)
	}
}
