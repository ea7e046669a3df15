package projection_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/projection"
)

// send applies an event that came on a subject of group g with this ending.
func (f *fold) send(ending, op, member string) string {
	f.seq++
	record := events.Record{Subject: "keygrove.membership.g" + ending, Data: fmt.Appendf(nil, `{"op":%q,"member":%q}`, op, member)}
	receipt := f.Apply(f.seq, new(events.DefaultNamespace.Parse(record, projection.Rules))).Receipt
	return cmp.Or(string(receipt.Code), string(receipt.Outcome))
}

func TestAServiceChangesOnlyItsOwnReplicas(t *testing.T) {
	f := newFold()
	for _, step := range [][4]string{
		{".by.hr", "join", "a/person", "applied"},
		{".service.a", "join", "a/1", "applied"},
		{".service.a", "join", "a/2", "applied"},
		{".service.a", "join", "b/1", "not_allowed"},
		{".service.a", "join", "ab/1", "not_allowed"},
		{".service.a", "join", "a/", "not_allowed"},
		{".service.a", "refresh", "a/1", "not_allowed"},
		{".service.a", "rotate", "a/1", "not_allowed"},
		{".service.b", "leave", "a/1", "not_allowed"},
		{".service.a", "leave", "a/person", "not_allowed"},
		{".expired.a", "leave", "a/person", "not_allowed"},
		{".expired.a", "join", "a/3", "not_allowed"},
		{".service.a.by.hr", "join", "a/3", "bad_group"},

		{".expired.a", "leave", "a/1", "applied"},
		{".service.a", "join", "a/1", "applied"},
		{".by.hr", "leave", "a/2", "applied"},
		{".service.a", "join", "a/2", "replica_removed"},
	} {
		if got := f.send(step[0], step[1], step[2]); got != step[3] {
			t.Errorf("%v gave %s", step, got)
		}
		f.Commit()
		if err := f.UnmarshalBinary(f.snapshot(t)); err != nil {
			t.Fatal(err)
		}
	}
	if got := slices.Collect(maps.Values(maps.Collect(f.Replicas()))); !slices.Equal(got, []string{"a/1"}) || f.member("a/person").Replica {
		t.Errorf("the replicas are %v", got)
	}
}

func TestAServiceHasAtMostAThousandReplicas(t *testing.T) {
	f := newFold()
	for i := range 1000 {
		f.send(".service.a", "join", fmt.Sprint("a/", i))
	}
	got := []string{
		f.send(".service.a", "join", "a/more"), f.send(".service.b", "join", "b/1"),
		f.send(".service.a", "leave", "a/999"), f.send(".service.a", "join", "a/more"),
	}
	if want := []string{"too_many_replicas", "applied", "applied", "applied"}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
