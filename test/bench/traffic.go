package main

import (
	"fmt"
	"math/rand/v2"

	"github.com/google/uuid"

	"github.com/keygrove/keygrove/events"
)

// group is the name of the group in rows that have only one.
const group = "group-0"

// traffic is a seeded source of events as the publisher library writes them: each has
// a UUID, and a join has a weight and a key_id. None is rejected.
type traffic struct {
	source  *rand.ChaCha8
	random  *rand.Rand
	members [][]int // by group
	joined  int
}

func newTraffic(groups int) *traffic {
	source := rand.NewChaCha8([32]byte{})
	return &traffic{source: source, random: rand.New(source), members: make([][]int, groups)}
}

// paperWeight draws from [0.1, 0.9], as the paper's experiment does.
func paperWeight(random *rand.Rand) events.Weight {
	return events.MaxWeight/10 + events.Weight(random.Int32N(int32(events.MaxWeight)*8/10+1))
}

func groupName(g int) string  { return fmt.Sprint("group-", g) }
func memberName(n int) string { return fmt.Sprintf("user%08d@example.org", n) }

func (t *traffic) join(g int) events.Event {
	t.joined++
	t.members[g] = append(t.members[g], t.joined)
	e := events.Event{Op: events.OpJoin, Member: memberName(t.joined), Weight: paperWeight(t.random), ID: t.id()}
	_, _ = t.source.Read(e.KeyID[:]) // never fails
	return e
}

// leave picks any member, which shares the fewest keys with other changes.
func (t *traffic) leave(g int) events.Event {
	members := t.members[g]
	i, last := t.random.IntN(len(members)), len(members)-1
	leaver := members[i]
	members[i], t.members[g] = members[last], members[:last]
	return events.Event{Op: events.OpLeave, Member: memberName(leaver), ID: t.id()}
}

func (t *traffic) id() string { return uuid.Must(uuid.NewRandomFromReader(t.source)).String() }

// grow returns count joins, spread evenly over the groups.
func (t *traffic) grow(count int) []events.Record {
	records := make([]events.Record, count)
	for i := range records {
		g := i % len(t.members)
		records[i] = record(g, t.join(g))
	}
	return records
}

// churn returns count events in random groups. Each group has a leave and a join in turn.
func (t *traffic) churn(count int) []events.Record {
	records := make([]events.Record, count)
	short := make([]bool, len(t.members))
	for i := range records {
		g := t.random.IntN(len(t.members))
		if short[g] = !short[g]; short[g] {
			records[i] = record(g, t.leave(g))
		} else {
			records[i] = record(g, t.join(g))
		}
	}
	return records
}

func record(g int, e events.Event) events.Record {
	data, err := e.Encode()
	if err != nil {
		panic(err) // the traffic is valid
	}
	return events.Record{Subject: namespace.Subject(events.TopicMembership, groupName(g)), Data: data}
}
