package main

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/cli"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/internal/testkit/servicetest"
)

// staffLog is officeLog, and then on 5 January events 8 to 14, most with a known publisher.
func staffLog(t *testing.T) *ledgertest.Log {
	l := officeLog(t)
	l.Now = l.Now.AddDate(0, 0, 1)
	l.Publish("dev.by.hr-sync", `{"op":"join","member":"dana","id":"7","actor":"erin","publisher":"root","key_id":"`+aliceKey.String()+`"}`)
	l.Publish("dev.by.hr-sync", `{"op":"leave","member":"dana","id":"7"}`)
	l.Publish("ops.by.helpdesk", `{"op":"leave","member":"Bob","reason":"resigned"}`)
	l.Publish("ops.by.helpdesk", `leave bob`)
	l.Publish("dev.service.billing", `{"op":"join","member":"billing/1"}`)
	l.Publish("dev.expired.billing", `{"op":"leave","member":"billing/1"}`)
	l.Publish("dev.by.hr-sync", `{"op":"configure","history":"7d"}`)
	l.Commit()
	return l
}

func TestLogShowsThePublisherApartFromTheActor(t *testing.T) {
	saveLog(t, staffLog(t))
	wantOutput(t, "log --from 2026-01-04 --format csv"+fromLog, `
sequence,time,group,op,member,outcome,epoch,publisher,actor,reason,details
7,2026-01-04T00:00:00Z,ops,leave,alice,applied,3,(unknown),security,,
8,2026-01-05T00:00:00Z,dev,join,dana,applied,2,hr-sync,erin,,key_id=`+aliceKey.String()+`
9,2026-01-05T00:00:00Z,dev,leave,dana,duplicate of 8,,hr-sync,,,
10,2026-01-05T00:00:00Z,ops,leave,Bob,rejected: unknown_member,,helpdesk,,resigned,
11,2026-01-05T00:00:00Z,ops,,,rejected: malformed,,helpdesk,,,
12,2026-01-05T00:00:00Z,dev,join,billing/1,applied,2,billing,,,service=billing
13,2026-01-05T00:00:00Z,dev,leave,billing/1,applied,2,(unknown),,,service=billing expired=true
14,2026-01-05T00:00:00Z,dev,configure,,applied,2,hr-sync,,,history=7d
`)
	wantJSON(t, "log --group ops --from 2026-01-03T00:00:00.002Z --until 2026-01-03T00:00:00.003Z"+fromLog, `{"verified":true, "events":[
		{"group":"ops", "op":"rotate", "member":"", "sequence":5, "time":"2026-01-03T00:00:00.002Z", "publisher":null, "actor":"",
		"committed":"2026-01-03T00:00:00.004Z", "outcome":"applied", "epoch":2}]}`)
	wantJSON(t, "log --member nobody"+fromLog, `{"verified":true, "events":[]}`)
}

func TestLogFilters(t *testing.T) {
	saveLog(t, staffLog(t))
	for filter, want := range map[string]string{
		"--member bob":                               "[2 4]",
		"--member bob --group dev":                   "[4]",
		"--publisher helpdesk":                       "[10 11]",
		"--publisher root":                           "[]",
		"--publisher (unknown) --group dev":          "[4 13]",
		"--outcome Rejected":                         "[6 10 11]",
		"--from 2026-01-03 --until 2026-01-04":       "[4 5 6]",
		"--publisher hr-sync --outcome duplicate":    "[9]",
		"--group ops --until 2026-01-03T01:00+01:00": "[1 2 3]",
	} {
		var got []uint64
		for _, e := range answerTo[query.Listing](t, "log "+filter+fromLog).Events {
			got = append(got, e.Sequence)
		}
		if fmt.Sprint(got) != want {
			t.Errorf("%s lists %v, want %s", filter, got, want)
		}
	}
}

func TestLogFollowsAServer(t *testing.T) {
	s := servicetest.Start(t)
	publish := func(group, member string) {
		subject := s.Log.Namespace.Subject(events.TopicMembership, group)
		servicetest.Must(s.Server.JetStream().Publish(servicetest.Context(t), subject, []byte(`{"op":"join","member":"`+member+`"}`)))
		s.AwaitCommitted()
	}
	publish("ops", "alice")
	ctx, interrupt := context.WithCancel(servicetest.Context(t))
	defer interrupt()
	follow := func(format string) (*bufio.Scanner, chan int) {
		r, w := io.Pipe()
		root, code := rootCommand(), make(chan int, 1)
		root.SetOut(w)
		root.SetErr(w)
		go func() {
			code <- cli.Run(ctx, root, []string{"log", "-f", "-g", "ops", "--format", format, "--data", s.Config.Dir, "--server", s.Server.URL()})
			_ = w.Close()
		}()
		return bufio.NewScanner(r), code
	}
	objects, jsonCode := follow("json")
	rows, tableCode := follow("table")
	if rows.Scan(); !strings.HasPrefix(rows.Text(), "SEQUENCE") {
		t.Fatalf("the first line is %q", rows.Text())
	}
	expect := func(member string) {
		var l query.Listing
		if objects.Scan(); json.Unmarshal(objects.Bytes(), &l) != nil || len(l.Events) != 1 || l.Events[0].Member != member {
			t.Fatalf("want %s, got %s", member, objects.Text())
		}
		if rows.Scan(); !strings.Contains(rows.Text(), " "+member+" ") {
			t.Fatalf("want %s, got %s", member, rows.Text())
		}
	}
	expect("alice")
	publish("dev", "carol")
	publish("ops.by.hr-sync", "bob")
	expect("bob")
	s.Restart()
	publish("ops", "dana")
	expect("dana")
	if interrupt(); objects.Scan() || rows.Scan() || <-jsonCode != 0 || <-tableCode != 0 {
		t.Errorf("after an interrupt: %q, %q", objects.Text(), rows.Text())
	}
}

func TestGroupsOfAMember(t *testing.T) {
	saveLog(t, staffLog(t))
	wantOutput(t, "groups --member bob"+fromLog, `
Member bob is in 2 groups

GROUP  KEY ID  SINCE  JOINED                PUBLISHER  ACTOR  REASON
dev                   2026-01-03T00:00:00Z  (unknown)
ops                   2026-01-02T00:00:00Z  (unknown)
`)
	wantOutput(t, "groups --member dana --format csv"+fromLog, `
group,key_id,since,joined,publisher,actor,reason
dev,`+aliceKey.String()+`,2,2026-01-05T00:00:00Z,hr-sync,erin,
`)
	wantJSON(t, "groups --member alice"+fromLog, `{"verified":true, "member":"alice", "groups":[]}`)
}
