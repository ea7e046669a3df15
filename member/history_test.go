package member_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
	"github.com/keygrove/keygrove/member"
)

// A modelEpoch is an epoch as the rule of shared history sees it.
type modelEpoch struct {
	began    time.Time
	shortest time.Duration // of the settings since it began
}

// The settings are about as long as a few commits take, so the log's own times fall on both sides.
func TestEachFetchFollowsTheRuleOfSharedHistory(t *testing.T) {
	t.Parallel()
	settings := []time.Duration{0, time.Millisecond, 4 * time.Millisecond, 20 * time.Millisecond, 100 * time.Millisecond, math.MaxInt64}
	s := servicetest.Start(t)
	random := rand.New(rand.NewPCG(1, 10))
	var setting time.Duration
	epochs, joined, configs := []modelEpoch{{}}, map[string]int{}, map[string]member.Config{}
	var shared int
	for step := range 60 {
		ctx := servicetest.Context(t) // for each step, since the whole test is slow under the race detector
		switch next := settings[random.IntN(len(settings))]; {
		case step%4 == 0:
			name := fmt.Sprint("m", step)
			configs[name], joined[name] = s.Enrol(group, name), len(epochs)
		case random.IntN(4) == 0 && next != setting:
			setting = next
			setHistory(t, s, cmp.Or(events.Duration(next), events.NoHistory))
		default:
			s.Rotate(group)
		}
		epochs = append(epochs, modelEpoch{must(s.Log.Membership.Get(ctx, uint64(step+1))).Time, setting})
		for i := range epochs {
			epochs[i].shortest = min(epochs[i].shortest, setting)
		}
		if step%10 != 9 {
			continue
		}
		for name, config := range configs {
			config.KeepEpochs = 1 + step // blocks of several sizes
			m := s.Follow(config)
			for e := 1; e < len(epochs); e++ {
				want := e >= joined[name]
				if limit := epochs[e].shortest; !want && limit > 0 && epochs[joined[name]].began.Sub(epochs[e+1].began) <= limit {
					want = true
					shared++
				}
				if _, err := m.ExportAt(ctx, uint64(e), "label", 16); (err == nil) != want || err != nil && !errors.Is(err, member.ErrNotEntitled) {
					t.Fatalf("at step %d, %s asks for epoch %d and gets %v; the rule says %t", step, name, e, err, want)
				}
			}
			m.Close()
		}
	}
	if shared == 0 {
		t.Error("no epoch was shared")
	}
}
