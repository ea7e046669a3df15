package trace

import (
	"strings"
	"testing"
)

func TestSelectingAGroupNotesANearMiss(t *testing.T) {
	for group, noted := range map[string]bool{"Staff": true, "staff.": true, "staff2": false} {
		r := NewReader("f", strings.NewReader("group,op,member\nstaff,join,a\n"+group+",leave,a\n"), Options{Group: "staff"})
		for row, err := range r.Rows() {
			if err != nil || row.Line != 2 {
				t.Errorf("%s: got %+v, %v", group, row, err)
			}
		}
		if notes := strings.Join(r.Notes(), "\n"); strings.Contains(notes, "skipped, first on line 3") != noted {
			t.Errorf("%s: the notes are %q", group, notes)
		}
	}
}

func TestSelectingAGroupThatTheFileLacksNamesOneThatItHas(t *testing.T) {
	for group, want := range map[string]string{"ops": "", "board": `no row is for group "board"; the file's first group is "staff"`} {
		r := NewReader("f", strings.NewReader("group,op,member\nstaff,join,a\nops,join,a\n"), Options{Group: group})
		for _, err := range r.Rows() {
			if err != nil {
				t.Fatal(err)
			}
		}
		if notes := strings.Join(r.Notes(), "\n"); notes != want {
			t.Errorf("%s: the notes are %q", group, notes)
		}
	}
}
