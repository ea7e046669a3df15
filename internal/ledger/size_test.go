package ledger_test

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/base/jsapi"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/tree"
)

func TestALeaveFromTenThousandMembersSendsAtMost700Bytes(t *testing.T) {
	const members, leaves, group = 10_000, 300, "engineering"
	for _, a := range tree.Algorithms() {
		l, random := ledgertest.New(t, 1), rand.New(rand.NewPCG(1, 1))
		join := func(i int) {
			l.Publish(group, fmt.Sprintf(`{"op":"join","member":"m%d","weight":%.3f}`, i, 0.1+0.8*random.Float64()))
		}
		l.Publish(group, fmt.Sprintf(`{"op":"configure","algorithm":%q}`, a))
		for i := range members {
			join(i)
		}
		total := 0
		for _, i := range random.Perm(members)[:leaves] {
			l.Commit()
			l.Publish(group, fmt.Sprintf(`{"op":"leave","member":"m%d"}`, i))
			event := l.Commit()[0].Rekeys[0].Event
			sent := len(l.Batches[len(l.Batches)-1].Records[0].Data)
			if sent != event.Size() {
				t.Fatalf("Size is %d for a message of %d bytes", event.Size(), sent)
			}
			total += sent
			join(i)
		}
		if t.Logf("%s: %d bytes a leave", a, total/leaves); total > 700*leaves {
			t.Errorf("%s is over 700 bytes", a)
		}
	}
}

func TestNoBurstPassesThePayloadLimit(t *testing.T) {
	longName := strings.Repeat("g", events.MaxGroupLen)
	each := func(l *ledgertest.Log, n int, format string) {
		for i := range n {
			l.Publish(longName, fmt.Sprintf(format, i))
		}
	}
	bursts := []struct {
		name    string
		payload int
		publish func(*ledgertest.Log)
	}{
		{"mass join and exit", ledger.MinPayload, func(l *ledgertest.Log) {
			each(l, 10_000, `{"op":"join","member":"%d"}`)
			each(l, 10_000, `{"op":"leave","member":"%d"}`)
		}},
		{"many groups", ledger.MinPayload, func(l *ledgertest.Log) {
			for i := range 1200 {
				l.Publish(fmt.Sprint("g", i), `{"op":"join","member":"a"}`)
			}
		}},
		{"many groups, with room to spare", 8 << 20, func(l *ledgertest.Log) {
			for i := range 1200 {
				l.Publish(fmt.Sprint("g", i), `{"op":"join","member":"a"}`)
			}
		}},
		{"the longest receipts", ledger.MinPayload, func(l *ledgertest.Log) {
			var unknown strings.Builder
			for i := range 10 {
				fmt.Fprintf(&unknown, `"%d%s":1,`, i, strings.Repeat(`\u0001`, 60))
			}
			each(l, 300, `{`+unknown.String()+`"op":"join","member":"%d"}`)
		}},
		{"the deepest paths", ledger.SafePayload, func(l *ledgertest.Log) {
			// The lightest members chain up, and heavy newcomers pile on top of the chains.
			l.Publish(longName, `{"op":"configure","min_weight":0.001}`)
			for i := range 16_000 {
				l.Publish(longName, fmt.Sprintf(`{"op":"join","member":"%d","weight":1}`, i))
				l.Publish(longName, fmt.Sprintf(`{"op":"reweigh","member":"%d","weight":0.001}`, i))
			}
			l.Commit()
			if height := l.Ledger.State().Group(longName).Tree.Height(); height < 2000 {
				t.Errorf("the tree is only %d high", height)
			}
			for i := 0; i < 16_000; i += 50 {
				l.Publish(longName, fmt.Sprintf(`{"op":"refresh","member":"%d"}`, i))
			}
		}},
	}
	for _, burst := range bursts {
		l := ledgertest.New(t, 1)
		l.Limits.Payload = burst.payload
		burst.publish(l)
		steps, largest := l.Commit(), 0
		for _, r := range l.Rekey {
			largest = max(largest, len(r.Data))
		}
		const headers = 1024 // the server counts them too
		if t.Logf("%s: %d batches, at most %d bytes", burst.name, len(steps), largest); len(steps) < 2 || largest+headers > burst.payload {
			t.Errorf("%s does not fit %d bytes, or is too small to tell", burst.name, burst.payload)
		}
		for _, batch := range l.Batches {
			if len(batch.Records)+1 > jsapi.DefaultBatchLimit {
				t.Errorf("%s: a batch of %d records", burst.name, len(batch.Records)+1)
			}
		}
	}
}

func TestABatchHoldsAtMostTheEventsAllowed(t *testing.T) {
	l := ledgertest.New(t, 1)
	l.Limits.Events = 3
	for range 7 {
		l.Publish("g", `{"op":"rotate"}`)
	}
	var sizes []int
	for _, step := range l.Commit() {
		sizes = append(sizes, len(step.Receipts[0].Receipts))
	}
	if fmt.Sprint(sizes) != "[3 3 1]" {
		t.Errorf("batches of %v", sizes)
	}
}

func TestManySmallGroupsShareABatchOfBoundedSize(t *testing.T) {
	const groups = 400
	for events, oneBatch := range map[int]bool{5 * groups: true, 40 * groups: false} {
		l := ledgertest.New(t, 1)
		l.Limits.Payload = ledger.MinPayload
		for i := range events {
			l.Publish(fmt.Sprint("g", i%groups), fmt.Sprintf(`{"op":"join","member":"%d"}`, i))
		}
		if batches := len(l.Commit()); (batches == 1) != oneBatch {
			t.Errorf("%d events took %d batches", events, batches)
		}
		for _, batch := range l.Batches {
			size := 0
			for _, r := range batch.Records {
				size += len(r.Data)
			}
			if size > 16*ledger.MinPayload {
				t.Errorf("%d events: a batch of %d bytes", events, size)
			}
		}
	}
}
