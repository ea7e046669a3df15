package main

import (
	"cmp"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/internal/audit"
	"github.com/keygrove/keygrove/internal/disk/keyring"
	"github.com/keygrove/keygrove/internal/testkit/audittest"
	"github.com/keygrove/keygrove/internal/testkit/ledgertest"
)

// An editedArchive is the lines of an archive, with the records apart.
type editedArchive struct {
	header, trailer string
	records         []string
}

func splitArchive(t *testing.T, l *ledgertest.Log) editedArchive {
	lines := slices.Collect(strings.Lines(string(audittest.Archive(t, l))))
	return editedArchive{lines[0], lines[len(lines)-1], lines[1 : len(lines)-1]}
}

var recordPlace = regexp.MustCompile(`^\{"stream":"(\w+)","seq":(\d+)`)

// placeOf returns a record's place as a fault names it.
func placeOf(record string) string {
	match := recordPlace.FindStringSubmatch(record)
	return fmt.Sprintf("KEYGROVE_%s %s", strings.ToUpper(match[1]), match[2])
}

// renumbered hides an edit as well as someone without the signing key can.
func (a editedArchive) renumbered() editedArchive {
	last := map[string]int{}
	a.records = slices.Clone(a.records)
	for i, record := range a.records {
		stream := recordPlace.FindStringSubmatch(record)[1]
		last[stream]++
		a.records[i] = recordPlace.ReplaceAllString(record, fmt.Sprintf(`{"stream":"$1","seq":%d`, last[stream]))
	}
	a.trailer = fmt.Sprintf(`{"end":{"membership":%d,"rekey":%d}}`, last["membership"], last["rekey"])
	return a
}

func (a editedArchive) verify(t *testing.T, extra ...string) (audit.Report, int) {
	t.Helper()
	file := a.header + strings.Join(a.records, "") + a.trailer
	out := runWithInput(t, file, append([]string{"verify", "--archive", "-", "--trust", "key.pub", "--format", "json"}, extra...)...)
	var report audit.Report
	if err := json.Unmarshal([]byte(out.stdout), &report); err != nil || report.OK != (out.code == 0) {
		t.Fatalf("%v: %+v", err, out)
	}
	return report, out.code
}

// wantFaultAt accepts a fault at any of these records, or one that names this line.
func (a editedArchive) wantFaultAt(t *testing.T, edit string, line int, records ...string) {
	t.Helper()
	report, code := a.verify(t)
	if code != 3 {
		t.Errorf("%s: exit %d", edit, code)
		return
	}
	named := fmt.Sprintf("%s %d", report.Fault.Stream, report.Fault.Seq)
	if !slices.ContainsFunc(records, func(r string) bool { return placeOf(r) == named }) &&
		!strings.Contains(report.Fault.Problem, fmt.Sprintf("line %d ", line)) {
		t.Errorf("%s: %v", edit, report.Fault)
	}
}

// with returns the archive with records[i:j] replaced.
func (a editedArchive) with(i, j int, records ...string) editedArchive {
	a.records = slices.Concat(a.records[:i], records, a.records[j:])
	return a
}

// following returns the next record of the same stream, which may be one past the end.
func following(record string) string {
	var r struct {
		Stream string
		Seq    int
	}
	_ = json.Unmarshal([]byte(record), &r)
	return fmt.Sprintf(`{"stream":"%s","seq":%d`, r.Stream, r.Seq+1)
}

func withOtherData(record string) string {
	start, _, _ := strings.Cut(record, `"data`)
	return start + `"data":"{}"}` + "\n"
}

func TestVerifyNamesAnyOneEditedRecord(t *testing.T) {
	l := officeLog(t)
	saveLog(t, l)
	whole := splitArchive(t, l)
	for i, record := range whole.records {
		line, name := i+2, placeOf(record)
		otherData := withOtherData(record)
		whole.with(i, i+1, otherData).wantFaultAt(t, name+" with other data", line, record)
		whole.with(i, i+1, strings.Replace(record, `"keygrove.`, `"keygrove.x`, 1)).wantFaultAt(t, name+" on another subject", line, record)
		if strings.Contains(record, `"time"`) {
			whole.with(i, i+1, strings.Replace(record, `"2026`, `"2025`, 1)).wantFaultAt(t, name+" backdated", line, record)
		}
		whole.with(i, i+1).wantFaultAt(t, name+" dropped", line, record)
		whole.with(i, i, record).wantFaultAt(t, name+" doubled", line+1, record, following(record))
		for j, other := range whole.records[:i] {
			whole.with(i, i+1, other).with(j, j+1, record).wantFaultAt(t, name+" swapped with "+placeOf(other), j+2, record, other)
		}
	}
}

func TestRenumberingHidesNoEdit(t *testing.T) {
	l := officeLog(t)
	saveLog(t, l)
	whole := splitArchive(t, l)
	for i, record := range whole.records {
		edits := map[string]editedArchive{
			"dropped":         whole.with(i, i+1),
			"after a new one": whole.with(i, i, withOtherData(record)),
			"moved up one":    whole.with(i, i+1).with(max(i-1, 0), max(i-1, 0), record),
		}
		for edit, a := range edits {
			if slices.Equal(a.records, whole.records) {
				continue
			}
			// The fault may show only at the commit record, but never in a later commit.
			commits := strings.Count(strings.Join(whole.records[:i], ""), `"keygrove.commit"`)
			if report, code := a.renumbered().verify(t); code != 3 || int(report.Commits) > commits {
				t.Errorf("%s %s: exit %d after %d commits, %v", placeOf(record), edit, code, report.Commits, report.Fault)
			}
		}
	}
}

func TestVerifyFindsACutTailByTheEarlierHead(t *testing.T) {
	l := officeLog(t)
	saveLog(t, l)
	whole := splitArchive(t, l)
	earlier, _ := whole.verify(t)
	for size := range whole.records {
		cut := whole.with(size, len(whole.records))
		if _, code := cut.verify(t); code != 3 {
			t.Errorf("%d records under the old trailer: exit %d", size, code)
		}
		if _, code := cut.renumbered().verify(t, "--since", earlier.Head.String()); code != 3 {
			t.Errorf("%d records under a new trailer: exit %d", size, code)
		}
	}
	if _, code := whole.verify(t, "--since", earlier.Head.String()); code != 0 {
		t.Errorf("the whole log: exit %d", code)
	}
}

func TestVerifyFailsALogThatWasReplacedWhole(t *testing.T) {
	saveLog(t, officeLog(t))
	splitArchive(t, ledgertest.New(t, 2)).wantFaultAt(t, "another coordinator's log", 0, `{"stream":"rekey","seq":1`)
}

func TestVerifyPrintsItsVerdict(t *testing.T) {
	l := officeLog(t)
	l.Publish("ops", `{"op":"rotate"}`)
	saveLog(t, l)
	for id, master := range l.Masters {
		saveFile(t, keyring.At(".").MasterFile(id), pem.EncodeToMemory(&pem.Block{Type: "KEYGROVE MASTER V1", Bytes: master[:]}))
	}
	wantOutput(t, "verify --keyring . --since "+l.Batches[1].Head.String()+fromLog, `
OK: 7 events, 4 rekeys and 4 commits verified; 1 event not yet committed.
Head: `+l.Head().String()+`
Last commit: 2026-01-04T00:00:00Z
Recomputed from the keyring: every byte of 4 rekeys.
The log has only grown since commit 2.

Not checked:
- 1 event after sequence 7, which no commit covers yet.
- That no commits later than the earlier head, commit 2, were cut off the end.
- Who asked for an event: its actor and reason are the publisher's claim, and its publisher is the NATS server's.
`)
	if out := runLine(t, "verify --format csv"+fromLog); !strings.Contains(out.stdout, "\ntrue,7,1,4,4,0,0,"+l.Head().String()+",,") {
		t.Errorf("as CSV: %+v", out)
	}
}

func TestAnotherKeyringIsNotReportedAsAFault(t *testing.T) {
	saveLog(t, officeLog(t))
	if err := cmp.Or(os.Mkdir("data", 0o700), keyring.In("data").Create()); err != nil {
		t.Fatal(err)
	}
	for _, flags := range []string{"--keyring data", "--keyring data/keyring", "--recompute --data data"} {
		if out := runLine(t, "verify "+flags+fromLog); out.code != 1 || !strings.Contains(out.stderr, "another coordinator's keyring") {
			t.Errorf("%s: %+v", flags, out)
		}
	}
}
