package trace

import (
	"errors"
	"strings"
	"testing"
)

func TestSelectingAGroupNotesASimilarName(t *testing.T) {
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
	const file = "group,op,member\nstaff,join,a\nops,join,a\n"
	if _, notes, err := readAll(strings.NewReader(file), Options{Group: "ops"}); err != nil || notes != "" {
		t.Errorf("got %q, %v", notes, err)
	}
	_, _, err := readAll(strings.NewReader(file), Options{Group: "board"})
	if !errors.Is(err, ErrNoRows) || !strings.Contains(err.Error(), `for group board: its first group is "staff"`) {
		t.Errorf("got %v", err)
	}
}
