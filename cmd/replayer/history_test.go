package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/audit/query"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

func TestHistoryOfAMember(t *testing.T) {
	l := officeLog(t)
	l.Publish("dev", `{"op":"join","member":"carol","key_id":"`+aliceKey.String()+`"}`)
	l.Publish("dev.by.helpdesk", `{"op":"leave","member":"carol"}`)
	l.Commit()
	saveLog(t, l)
	wantOutput(t, "history --member alice"+fromLog, `
Member alice: 1 membership, 3 events

GROUP  JOINED                JOINED BY  LEFT                  LEFT BY   COULD READ     REMOVAL SECONDS  JOIN PUBLISHER  LEAVE PUBLISHER
ops    2026-01-02T00:00:00Z  hr         2026-01-04T00:00:00Z  security  epochs 1 to 2            0.001  (unknown)       (unknown)

SEQUENCE  TIME                  GROUP  OP     OUTCOME                   EPOCH  PUBLISHER  ACTOR     REASON
       1  2026-01-02T00:00:00Z  ops    join   applied                       1  (unknown)  hr        hired
       6  2026-01-03T00:00:00Z  ops    join   rejected: already_member         (unknown)
       7  2026-01-04T00:00:00Z  ops    leave  applied                       3  (unknown)  security
`)
	wantOutput(t, "history --member carol --format csv"+fromLog, `
group,joined,joined_by,left,left_by,could_read,removal_seconds,join_publisher,leave_publisher
ops,2026-01-02T00:00:00Z,,,,nothing: no key_id,,(unknown),
dev,2026-01-04T00:00:00Z,,2026-01-04T00:00:00Z,,nothing: left in the same commit,0.001,(unknown),helpdesk
`)
	const joined = `{"group":"dev", "op":"join", "member":"bob", "sequence":4, "time":"2026-01-03T00:00:00.001Z", "publisher":null, "actor":"",
		"committed":"2026-01-03T00:00:00.004Z", "outcome":"applied", "epoch":1}`
	wantJSON(t, "history --member bob --group dev"+fromLog, `{"verified":true, "member":"bob",
		"memberships":[{"group":"dev", "joined":`+joined+`, "could_read":[], "backward_secrecy":true}], "events":[`+joined+`]}`)
}

func TestHistoryOfAGroup(t *testing.T) {
	saveLog(t, officeLog(t))
	wantOutput(t, "history --group ops --time 2026-01-03T12:00"+fromLog, `
Group ops at epoch 2, after sequence 6 (2026-01-03T00:00:00.004Z)
1 of 3 members could read. A member without a key_id can fetch no key.

MEMBER  COULD READ  KEY ID                               JOINED                SEQUENCE  ACTOR  REASON  PUBLISHER  BY HISTORY
alice   true        `+aliceKey.String()+`  2026-01-02T00:00:00Z         1  hr     hired   (unknown)  false
bob     false                                            2026-01-02T00:00:00Z         2                 (unknown)  false
carol   false                                            2026-01-02T00:00:00Z         3                 (unknown)  false
`)
}

func wantSaid(t *testing.T, line string, want map[string]bool) {
	t.Helper()
	out := runLine(t, line+fromLog)
	for text, said := range want {
		if out.code != 0 || strings.Contains(out.stdout+out.stderr, text) != said {
			t.Errorf("%s should say %q: %t\n%s%s", line, text, said, out.stdout, out.stderr)
		}
	}
}

// change commits one event of ops, an hour after the last.
func change(l *ledgertest.Log, e events.Event) {
	l.Now = l.Now.Add(time.Hour)
	l.PublishEvent("ops", e)
	l.Commit()
}

func TestHistorySaysWhatWasSharedInWords(t *testing.T) {
	l := ledgertest.New(t, 1)
	change(l, events.Event{Op: events.OpConfigure, Settings: events.Settings{History: minutes(30)}})
	change(l, events.Event{Op: events.OpJoin, Member: "alice", KeyID: aliceKey})
	change(l, events.Event{Op: events.OpRotate})
	change(l, events.Event{Op: events.OpJoin, Member: "bob", KeyID: events.KeyID{2}})
	saveLog(t, l)
	wantSaid(t, "history --member bob", map[string]bool{"epochs 2 to 3 so far, before 3 by shared history": true})
	wantSaid(t, "history --group ops --epoch 2", map[string]bool{"1 more came later": true, "\nbob ": true, "within 30m0s of this epoch's end": true})
	wantSaid(t, "history --group ops --epoch 1", map[string]bool{"came later": false, "bob": false})
}

func TestHistorySaysWhichEpochsCanNoLongerBeFetched(t *testing.T) {
	l := ledgertest.New(t, 1)
	first := l.Ledger.Master()
	change(l, events.Event{Op: events.OpJoin, Member: "bob"})
	change(l, events.Event{Op: events.OpJoin, Member: "alice", KeyID: aliceKey})
	change(l, events.Event{Op: events.OpLeave, Member: "bob"})
	second := l.Install(false)
	change(l, events.Event{Op: events.OpRefresh, Member: "alice"})
	saveLog(t, l)
	destroyed := fmt.Sprintf("can no longer be fetched: master %s was destroyed", first)
	perhaps := fmt.Sprintf("In ops, epochs 2 to 3 can no longer be fetched if master %s", first)
	wantSaid(t, "history --member alice --data .", map[string]bool{perhaps: true, destroyed: false})

	ring := keyring.In(".")
	if err := os.Mkdir(ring.String(), 0o700); err != nil {
		t.Fatal(err)
	}
	wantSaid(t, "history --member alice --data .", map[string]bool{perhaps: true, destroyed: false}) // another deployment's
	saveFile(t, ring.MasterFile(second), nil)
	for _, flags := range []string{"--data .", "--keyring keyring", "--keyring . --format csv"} {
		wantSaid(t, "history --member alice "+flags, map[string]bool{"In ops, epochs 2 to 3 " + destroyed: true})
	}
	wantSaid(t, "history --group ops --epoch 1 --data .", map[string]bool{"In ops, epoch 1 " + destroyed: true})
	wantSaid(t, "history --group ops --data .", map[string]bool{"fetched": false})
	if r := answerTo[query.History](t, "history --member alice --data ."+fromLog).Retired; len(r) != 1 || r[0].Epochs != (query.Epochs{First: 2, Last: 3}) || !*r[0].Destroyed {
		t.Errorf("in JSON: %+v", r)
	}
	saveFile(t, ring.MasterFile(first), nil)
	wantSaid(t, "history --member alice --data .", map[string]bool{"fetched": false})
}

func TestAnswersSayWhereTheLogHasAGap(t *testing.T) {
	l := officeLog(t)
	l.Now = l.Now.AddDate(0, 0, 2)
	l.Install(true)
	saveLog(t, l)
	const gap = "gap after event 7, between 2026-01-04T00:00:00Z and 2026-01-06T00:00:00Z"
	for _, line := range []string{
		"history --member bob", "history --member nobody --format csv", "history --group ops --time 2026-01-05", "history --group ops --epoch 1", "log", "review",
	} {
		wantSaid(t, line, map[string]bool{gap: true})
	}
	if gaps := answerTo[query.History](t, "history --member bob"+fromLog).Gaps; len(gaps) != 1 || gaps[0].AfterEvent != 7 {
		t.Errorf("in JSON: %+v", gaps)
	}
}
