package main

import (
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

func TestReviewOfAPeriod(t *testing.T) {
	l := staffLog(t)
	l.Publish("ops.by.helpdesk", `{"op":"leave","member":"carol"}`)
	l.Now = l.Now.AddDate(0, 0, 1)
	l.Commit()
	saveLog(t, l)
	const period = "review --from 2026-01-04 --until 2026-01-06"
	key, head := aliceKey.String(), l.Head().String()
	wantOutput(t, period+" --html review.html"+fromLog, `
Access review, from 2026-01-04T00:00:00Z until 2026-01-06T00:00:00Z
2 groups; 3 rejected leaves.
Verified head: `+head+`

GROUP  AT START  JOINS  LEAVES  AT END  CHANGES  SLOWEST REMOVAL SECONDS
dev           1      2       1       2        4                    0.002
ops           3      0       1       2        1                    0.001
`)
	records, _, _ := strings.Cut(runLine(t, period+" --format csv"+fromLog).stdout, "not_checked,")
	if want := `record,details,group,member,key_id,sequence,time,publisher,actor,reason,op,outcome,committed,epoch,removal_seconds
period,from 2026-01-04T00:00:00Z until 2026-01-06T00:00:00Z,,,,,,,,,,,,,
head,` + head + `,,,,,,,,,,,,,
member_at_start,,dev,bob,,4,2026-01-03T00:00:00Z,(unknown),,,,,,,
change,key_id=` + key + `,dev,dana,` + key + `,8,2026-01-05T00:00:00Z,hr-sync,erin,,join,applied,2026-01-05T00:00:00Z,2,
change,service=billing,dev,billing/1,,12,2026-01-05T00:00:00Z,billing,,,join,applied,2026-01-05T00:00:00Z,2,
change,service=billing expired=true,dev,billing/1,,13,2026-01-05T00:00:00Z,(unknown),,,leave,applied,2026-01-05T00:00:00Z,2,0.002
change,history=7d,dev,,,14,2026-01-05T00:00:00Z,hr-sync,,,configure,applied,2026-01-05T00:00:00Z,2,
member_at_end,,dev,bob,,4,2026-01-03T00:00:00Z,(unknown),,,,,,,
member_at_end,,dev,dana,` + key + `,8,2026-01-05T00:00:00Z,hr-sync,erin,,,,,,
member_at_start,,ops,alice,` + key + `,1,2026-01-02T00:00:00Z,(unknown),hr,hired,,,,,
member_at_start,,ops,bob,,2,2026-01-02T00:00:00Z,(unknown),,,,,,,
member_at_start,,ops,carol,,3,2026-01-02T00:00:00Z,(unknown),,,,,,,
change,,ops,alice,,7,2026-01-04T00:00:00Z,(unknown),security,,leave,applied,2026-01-04T00:00:00Z,3,0.001
member_at_end,,ops,bob,,2,2026-01-02T00:00:00Z,(unknown),,,,,,,
member_at_end,,ops,carol,,3,2026-01-02T00:00:00Z,(unknown),,,,,,,
rejected_leave,still_in=true,dev,dana,,9,2026-01-05T00:00:00Z,hr-sync,,,leave,duplicate of 8,2026-01-05T00:00:00Z,,
rejected_leave,still_in=false,ops,Bob,,10,2026-01-05T00:00:00Z,helpdesk,,resigned,leave,rejected: unknown_member,2026-01-05T00:00:00Z,,
rejected_leave,still_in=false,ops,,,11,2026-01-05T00:00:00Z,helpdesk,,,,rejected: malformed,2026-01-05T00:00:00Z,,
late_leave,,ops,carol,,15,2026-01-05T00:00:00Z,helpdesk,,,leave,applied,2026-01-06T00:00:00Z,4,86400.001
`; records != want {
		t.Errorf("got\n%swant\n%s", records, want)
	}
	page := string(servicetest.Must(os.ReadFile("review.html")))
	for _, want := range []string{head, "3 members at the start, and 2 at the end", "duplicate of 8", "helpdesk", "86400.001 s", "history=7d"} {
		if !strings.Contains(page, want) {
			t.Errorf("the page lacks %q", want)
		}
	}
	if r := answerTo[query.Review](t, period+" --group dev --html review.html"+fromLog); !strings.HasSuffix(r.Scope(), "group dev only") || len(r.Groups) != 1 || len(r.RejectedLeaves) != 1 || len(r.LateLeaves) != 0 {
		t.Errorf("of one group: %+v", r)
	}
}

func TestAReviewsChangesLeadFromItsStartToItsEnd(t *testing.T) {
	l, traffic, random := ledgertest.New(t, 1), ledgertest.NewTraffic(1, "", true), rand.New(rand.NewPCG(1, 0))
	start := l.Now
	for range 200 {
		if l.PublishEvent("ops", traffic.Next()); random.IntN(3) == 0 {
			l.Commit()
			l.Now = l.Now.Add(time.Duration(random.IntN(12)-3) * time.Hour) // at times backwards
		}
	}
	l.Commit()
	saveLog(t, l)
	names := func(members []query.Reader) map[string]bool {
		set := map[string]bool{}
		for _, m := range members {
			set[m.Name] = true
		}
		return set
	}
	in, changes := map[string]bool{}, 0
	for day := -1; day < 16; day++ {
		from, until := start.AddDate(0, 0, day).Format(time.DateOnly), start.AddDate(0, 0, day+1).Format(time.DateOnly)
		for _, g := range answerTo[query.Review](t, fmt.Sprint("review --from ", from, " --until ", until, fromLog)).Groups {
			if !maps.Equal(in, names(g.Start)) {
				t.Fatalf("%s starts with %v, and the day before ended with %v", from, names(g.Start), in)
			}
			for _, c := range g.Changes {
				if changes++; c.Op == events.OpJoin {
					in[c.Member] = true
				} else if c.Op == events.OpLeave {
					delete(in, c.Member)
				}
			}
			if !maps.Equal(in, names(g.End)) {
				t.Fatalf("%s ends with %v, and its changes give %v", from, names(g.End), in)
			}
		}
	}
	if applied := answerTo[query.Listing](t, "log --outcome applied"+fromLog).Events; changes != len(applied) || changes < 100 {
		t.Errorf("the reviews have %d changes, and the log %d", changes, len(applied))
	}
}

func TestNamesStayTextInAReview(t *testing.T) {
	const markup = `</td><script>alert(1)</script><img src=x onerror="alert(2)">`
	l := ledgertest.New(t, 1)
	for _, member := range []string{markup, "=1+1", "@SUM(A1)", "\u202eevil"} {
		for _, op := range []string{"leave", "join"} {
			l.Publish("ops", string(servicetest.Must(json.Marshal(map[string]string{"op": op, "member": member, "actor": member, "reason": member + "\n"}))))
		}
	}
	l.Publish(markup, `{"op":"leave","member":"a"}`)
	l.Commit()
	saveLog(t, l)
	csv := runLine(t, "review --format csv --html review.html"+fromLog).stdout
	if strings.Count(csv, ",'=1+1,") < 4 || strings.Contains(csv, ",=") || strings.Contains(csv, ",@") || strings.Contains(csv, "\u202e") {
		t.Errorf("the CSV is\n%s", csv)
	}
	page := string(servicetest.Must(os.ReadFile("review.html")))
	if strings.Count(page, "&lt;script&gt;alert(1)") != 8 || strings.Contains(page, "<script") || strings.Contains(page, "<img") || strings.Contains(page, "\u202e") {
		t.Errorf("the page is\n%s", page)
	}
}
