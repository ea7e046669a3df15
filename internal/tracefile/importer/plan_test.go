package importer

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/trace"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func check(t *testing.T, file string, o Options) *Plan {
	t.Helper()
	p, err := Check(t.Context(), trace.NewReader("f", strings.NewReader(file), trace.Options{}).Rows(), o)
	must(t, err)
	t.Cleanup(p.Close)
	return p
}

func published(t *testing.T, p *Plan) (texts []string) {
	t.Helper()
	for batch, err := range p.batches(0) {
		must(t, err)
		for _, m := range batch {
			texts = append(texts, string(m.data))
		}
	}
	return texts
}

const twoRows = "time,group,op,member,weight\n2024-03-01,g,join,a,0.25\n2024-03-02,g,leave,a,\n"

func TestTheIDDependsOnTheEventsAndNotTheirSpelling(t *testing.T) {
	id := check(t, twoRows, Options{}).ID
	if id != "4e63724f89f1ad5d7d37f0a2" {
		t.Errorf("the id is now %s, so imports of earlier releases would be applied again", id)
	}
	respelled := "\ufeffRoster\r\nUser;Action;Group;Weight;Time\r\na;Add;g;25%;1 March 2024\r\n\r\na;Remove;g;;2 March 2024\r\nb;nonsense;g\r\n"
	if got := check(t, respelled, Options{Actor: "another"}).ID; got != id {
		t.Errorf("the same events in other words have id %s, not %s", got, id)
	}
	for name, other := range map[string]*Plan{
		"label":  check(t, twoRows, Options{Label: "again"}),
		"day":    check(t, strings.Replace(twoRows, "03-02", "03-03", 1), Options{}),
		"group":  check(t, strings.ReplaceAll(twoRows, ",g,", ",h,"), Options{}),
		"weight": check(t, strings.Replace(twoRows, "0.25", "0.5", 1), Options{}),
		"length": check(t, twoRows+"2024-03-03,g,join,b,\n", Options{}),
	} {
		if other.ID == id {
			t.Errorf("another %s gives the same id", name)
		}
	}
}

func TestOnlyMissingFieldsGetDefaults(t *testing.T) {
	key := events.KeyID{1}.String()
	p := check(t, "op,member,key_id,id,actor,backward_secrecy\nconfigure,,,,,no\njoin,a,"+key+",own,ann\njoin,b\n", Options{Actor: "hr"})
	want := []string{
		`{"op":"configure","backward_secrecy":false,"id":"import-` + p.ID + `-1","actor":"hr"}`,
		`{"op":"join","member":"a","key_id":"` + key + `","id":"own","actor":"ann"}`,
		`{"op":"join","member":"b","id":"import-` + p.ID + `-3","actor":"hr"}`,
	}
	if got := published(t, p); !slices.Equal(got, want) || p.Keyless != 1 {
		t.Errorf("got %q, with %d keyless", got, p.Keyless)
	}
}

func TestADryRunTellsInvalidRowsFromRejectedOnes(t *testing.T) {
	fitsWithoutAnID := strings.Repeat("x", events.MaxEventLen-50)
	p := check(t, "op,member,weight,reason\njoin,a\njoin,a\njoin,b,7\nleave,c\njoin,d,,"+fitsWithoutAnID+"\n", Options{DryRun: true})
	if got := places(p.Findings); got != "bad_weight[4] too_large[6] " || p.Invalid != 2 || len(published(t, p)) != 3 {
		t.Errorf("invalid: %s", got)
	}
	if got := places(p.DryRunTally.Findings); got != "already_member[3] unknown_member[5] " || p.DryRunTally.Applied != 1 {
		t.Errorf("rehearsed: %s", got)
	}
}

func places(f trace.Findings) (text string) {
	for _, found := range f.List() {
		text += fmt.Sprint(found.Kind, found.At, " ")
	}
	return text
}

func TestBatchesAreBounded(t *testing.T) {
	for reason, want := range map[string][]int{"": {1000, 100}, strings.Repeat("x", 2000): {507, 507, 86}} {
		var sizes []int
		for batch, err := range check(t, "op,member,reason\n"+strings.Repeat("rotate,,"+reason+"\n", 1101), Options{}).batches(1) {
			must(t, err)
			sizes = append(sizes, len(batch))
		}
		if !slices.Equal(sizes, want) {
			t.Errorf("with reasons of %d bytes, the batches hold %v", len(reason), sizes)
		}
	}
}

func TestAnUnreadableFileLeavesNothingBehind(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	_, err := Check(t.Context(), trace.NewReader("f", strings.NewReader(twoRows+"never,g,join,b\n"), trace.Options{}).Rows(), Options{})
	if left, _ := os.ReadDir(dir); err == nil || !strings.Contains(err.Error(), "line 4") || len(left) > 0 {
		t.Errorf("got %v, and left %v", err, left)
	}
}
