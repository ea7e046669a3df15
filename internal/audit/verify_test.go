package audit_test

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/audit/archive"
	"github.com/keygrove/keygrove/internal/ledger"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
	"github.com/keygrove/keygrove/trust"
)

// smallLog has 3 commits, 4 events and 2 rekeys.
func smallLog(t testing.TB, seed uint64) *ledgertest.Log {
	l := ledgertest.New(t, seed)
	l.Publish("ops", `{"op":"join","member":"alice"}`)
	l.Publish("ops", `{"op":"join","member":"bob"}`)
	l.Commit()
	l.Publish("ops", `{"op":"leave","member":"alice"}`)
	l.Publish("no.good", "\x00")
	l.Commit()
	return l
}

func verifyArchive(ctx context.Context, file []byte, key trust.Key, o audit.Options) (*audit.Report, error) {
	source, err := archive.NewReader(bytes.NewReader(file))
	if err != nil {
		return nil, err
	}
	log, err := audit.Open(source, key)
	if err != nil {
		return nil, err
	}
	return log.Verify(ctx, o)
}

func verify(t *testing.T, l *ledgertest.Log, o audit.Options) *audit.Report {
	t.Helper()
	report, err := verifyArchive(t.Context(), audittest.Archive(t, l), l.Signer.Key, o)
	if report == nil || report.OK != (err == nil) {
		t.Fatalf("report %+v with error %v", report, err)
	}
	return report
}

func mentions(r *audit.Report, text string) bool {
	return strings.Contains(strings.Join(r.NotChecked, "\n"), text)
}

func TestReportCountsWhatWasAndWasNotChecked(t *testing.T) {
	l := smallLog(t, 1)
	l.Stray("keygrove.rekey.ops", "noise")
	l.Install(true)
	l.Stray("keygrove.commit", "noise")
	l.Publish("ops", `{"op":"rotate"}`)

	r := verify(t, l, audit.Options{})
	if !r.OK || r.Events != 4 || r.Uncommitted != 1 || r.Commits != 4 || r.Rekeys != 2 || r.Recomputed != 0 || r.Strays != 2 ||
		r.Head.String() != l.Head().String() || len(r.Recoveries) != 1 || r.Recoveries[0].AfterEvent != 4 {
		t.Errorf("%+v", r)
	}
	for _, caveat := range []string{"needs the keyring", "1 event after sequence 4", "2 records", "lost after event 4", "needs an earlier head"} {
		if !mentions(r, caveat) {
			t.Errorf("%q is not among %q", caveat, r.NotChecked)
		}
	}
}

func TestADestroyedMasterIsUnchecked(t *testing.T) {
	l := smallLog(t, 1)
	old := l.Ledger.Master()
	l.Install(false)
	l.Publish("ops", `{"op":"refresh","member":"bob"}`)
	l.Commit()
	if r := verify(t, l, audit.Options{Masters: l.Masters}); r.Recomputed != 3 || mentions(r, "key material") {
		t.Errorf("with every master: %+v", r)
	}
	masters := maps.Clone(l.Masters)
	delete(masters, old)
	if r := verify(t, l, audit.Options{Masters: masters}); !r.OK || r.Recomputed != 1 || !mentions(r, "2 rekeys: master "+old.String()) {
		t.Errorf("without the first: %+v", r)
	}
}

func TestOnlyTheKeyringFindsSignedButWrongKeys(t *testing.T) {
	l := ledgertest.New(t, 1)
	honest := maps.Clone(l.Masters)
	l.Masters[l.Ledger.Master()] = [32]byte{1}
	l.Publish("ops", `{"op":"join","member":"alice"}`)
	l.Commit()
	if r := verify(t, l, audit.Options{}); !r.OK {
		t.Errorf("with the public key: %v", r.Fault)
	}
	if r := verify(t, l, audit.Options{Masters: honest}); r.OK || r.Fault.Seq != 3 || r.Fault.Group != "ops" || r.Events != 0 {
		t.Errorf("with the keyring: %+v", r)
	}
}

func TestAnEarlierHeadProvesGrowth(t *testing.T) {
	short, long, fork := smallLog(t, 1), smallLog(t, 1), smallLog(t, 1)
	long.Publish("ops", `{"op":"leave","member":"bob"}`)
	long.Commit()
	fork.Publish("ops", `{"op":"rotate"}`)
	fork.Commit()
	for name, c := range map[string]struct {
		log, earlier *ledgertest.Log
		faultAt      int
	}{
		"grown":     {long, short, 0},
		"the same":  {long, long, 0},
		"cut":       {short, long, len(short.Rekey) + 1},
		"rewritten": {fork, long, len(fork.Rekey)},
	} {
		var since audit.Checkpoint
		if err := since.UnmarshalText([]byte(c.earlier.Head().String())); err != nil {
			t.Fatal(err)
		}
		if r := verify(t, c.log, audit.Options{Since: since}); r.OK != (c.faultAt == 0) || !r.OK && int(r.Fault.Seq) != c.faultAt {
			t.Errorf("%s: %v", name, r.Fault)
		}
	}
}

func TestALogIsNotVerifiedByItsOwnKey(t *testing.T) {
	l, other := smallLog(t, 1), smallLog(t, 2)
	if _, err := audit.Open(audittest.Source(other), l.Signer.Key); !errors.Is(err, audit.ErrWrongKey) {
		t.Errorf("another coordinator's log: %v", err)
	}
	log, err := audit.OpenUntrusted(audittest.Source(l))
	if err != nil {
		t.Fatal(err)
	}
	if report, err := log.Verify(t.Context(), audit.Options{}); report != nil || err == nil || log.Trusted() {
		t.Errorf("verified by its own key: %+v", report)
	}
	l.Rekey[0] = other.Rekey[0]
	if r := verify(t, l, audit.Options{}); r.OK || r.Fault.Seq != 1 {
		t.Errorf("another coordinator's first record: %v", r.Fault)
	}
	other.Rekey = other.Rekey[2:]
	other.Signer = l.Signer
	for i := range other.Rekey {
		other.Rekey[i].Seq -= 2
	}
	if r := verify(t, other, audit.Options{}); r.OK {
		t.Error("a stream of nothing but strays passed")
	}
}

func TestEveryByteOfAnArchiveIsCovered(t *testing.T) {
	l := smallLog(t, 1)
	file := audittest.Archive(t, l)
	for i := range file {
		changed := slices.Clone(file)
		changed[i] ^= 1
		_, err := verifyArchive(t.Context(), changed, l.Signer.Key, audit.Options{})
		_, isFault := errors.AsType[*ledger.Fault](err)
		if inHeader := i <= bytes.IndexByte(file, '\n'); err == nil || !isFault && !inHeader {
			t.Fatalf("byte %d, after %q: %v", i, file[max(i-40, 0):i], err)
		}
	}
}

func TestAnArchiveKeepsTheFaultOfItsLog(t *testing.T) {
	for name, damage := range map[string]func(*ledgertest.Log){
		"changed event":  func(l *ledgertest.Log) { l.Membership[1].Data = nil },
		"lost event":     func(l *ledgertest.Log) { l.Membership = slices.Delete(l.Membership, 1, 2) },
		"changed rekey":  func(l *ledgertest.Log) { l.Rekey[2].Data = nil },
		"lost commit":    func(l *ledgertest.Log) { l.Rekey = l.Rekey[:len(l.Rekey)-1] },
		"lost last ones": func(l *ledgertest.Log) { l.Membership = l.Membership[:2] },
	} {
		l := smallLog(t, 1)
		damage(l)
		direct, _ := audittest.Open(t, l).Verify(t.Context(), audit.Options{})
		archived := verify(t, l, audit.Options{})
		if direct.OK || archived.OK || *direct.Fault != *archived.Fault {
			t.Errorf("%s: %v in the log, %v in its archive", name, direct.Fault, archived.Fault)
		}
		if lines := bytes.Count(audittest.Archive(t, l), []byte("\n")); lines != len(l.Membership)+len(l.Rekey)+2 {
			t.Errorf("%s: the archive has %d lines", name, lines)
		}
	}
}

func TestEventsAreTheCommittedOnes(t *testing.T) {
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	l := ledgertest.New(t, 1)
	traffic := ledgertest.NewTraffic(1, "", true)
	for range 700 { // a commit of several parts
		l.PublishEvent("ops", traffic.Next())
	}
	l.Commit()
	l.Publish("ops", `{"op":"rotate"}`)

	var all []audit.Event
	for e, err := range audittest.Open(t, l).Events(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		all = append(all, e)
	}
	if len(all) != 700 {
		t.Fatalf("%d events", len(all))
	}
	for i, e := range all {
		if text, _ := e.Event.Encode(); e.Seq != l.Membership[i].Seq || !e.Time.Equal(l.Membership[i].Time) || !bytes.Equal(text, l.Membership[i].Data) {
			t.Fatalf("event %d is %s", e.Seq, text)
		}
	}
	for _, err := range audittest.Open(t, l).Events(t.Context()) {
		if err != nil {
			t.Fatal(err)
		}
		break // a reader may stop early
	}
}

func TestAnInterruptedReplayGivesNoReport(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	log := audittest.Open(t, smallLog(t, 1))
	log.Progress = func(uint64) { cancel() }
	if report, err := log.Verify(ctx, audit.Options{}); report != nil || !errors.Is(err, context.Canceled) {
		t.Errorf("%+v, %v", report, err)
	}
}

func FuzzCheckpoint(f *testing.F) {
	f.Add(smallLog(f, 1).Head().String())
	f.Fuzz(func(t *testing.T, text string) {
		var c, again audit.Checkpoint
		if c.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(c.String())); err != nil || again != c || c == (audit.Checkpoint{}) {
			t.Errorf("%q gave %v, and then %v, %v", text, c, again, err)
		}
	})
}

// FuzzVerify looks for an archive that passes with a head that its log never had.
func FuzzVerify(f *testing.F) {
	l := smallLog(f, 1)
	f.Add(audittest.Archive(f, l))
	f.Fuzz(func(t *testing.T, file []byte) {
		r, err := verifyArchive(t.Context(), file, l.Signer.Key, audit.Options{})
		if err == nil && r.Commits > 0 && r.Head != audit.CheckpointOf(l.Batches[r.Commits-1].Head) {
			t.Errorf("passed with head %s", r.Head)
		}
	})
}
