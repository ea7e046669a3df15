package importer

import (
	"os"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestRowsThatTheLogHasLostAreNotOld(t *testing.T) {
	t.Parallel()
	p, first := check(t, twoRows, Options{}), newSender(t, servicetest.Start(t))
	send(t, first, p)
	restored := newSender(t, servicetest.Start(t))
	send(t, restored, check(t, "group,op,member\ng,join,x\ng,join,y\ng,join,z\n", Options{}))
	must(t, os.Link(first.journalPath(p), restored.journalPath(p)))
	must(t, os.Link(listPath(first.journalPath(p)), listPath(restored.journalPath(p))))

	grown := check(t, twoRows+"2024-03-03,g,join,b,\n", Options{})
	for sender, old := range map[*Sender]int{first: 2, restored: 0} {
		if r := send(t, sender, grown); r.Old != old || r.Applied != 3-old {
			t.Errorf("got %+v, want %d old rows", r, old)
		}
	}
}

func TestAGrownFileGoesOnFromAnInterruptedImport(t *testing.T) {
	t.Parallel()
	s := servicetest.Start(t)
	sender, rows := newSender(t, s), "op,member\njoin,a\n"+strings.Repeat("rotate,\n", 2499)
	interrupt(t, *sender, check(t, rows, Options{}), 1000)
	grown := check(t, rows+"leave,a\n", Options{})
	interrupt(t, *sender, grown, 1000)
	if r := send(t, sender, grown); r.Old != 1000 || r.Earlier != 1000 || r.Applied != 1501 {
		t.Errorf("got %+v", r)
	}
	if last, err := s.Log.Membership.Last(t.Context()); last != 2501 {
		t.Errorf("%d events are stored, %v", last, err)
	}
}
