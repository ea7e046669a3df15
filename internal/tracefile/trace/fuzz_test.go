package trace

import (
	"bytes"
	"reflect"
	"strings"
	"testing"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

func FuzzReader(f *testing.F) {
	for _, form := range forms {
		f.Add([]byte(form.file))
	}
	f.Fuzz(func(t *testing.T, file []byte) {
		rows, said, err := readAll(bytes.NewReader(file), Options{})
		if err != nil {
			said = err.Error()
		}
		line := 1
		for _, row := range rows {
			if row.Line < line {
				t.Fatalf("line %d follows line %d", row.Line, line)
			}
			if line = row.Line; row.Rejection != nil {
				said += row.Rejection.Reason
			} else if err := row.Event.Check(); err != nil {
				t.Fatalf("line %d is not rejected, but: %v", line, err)
			}
		}
		if strings.ContainsAny(said, "\x1b\a\r\u009b") {
			t.Fatalf("a control character reaches the terminal: %q", said)
		}
	})
}

func FuzzWrittenNameIsReadBack(f *testing.F) {
	for _, name := range []string{"a", " a ", `a"b`, `"`, "a,b", "<script>", "=1+1", "#", "member", "NULL", "\u00a0a"} {
		f.Add(name)
	}
	f.Fuzz(func(t *testing.T, name string) {
		if events.CheckMember(name) != nil || input.IsBlank(name) {
			return
		}
		var file bytes.Buffer
		w := NewWriter(&file)
		_ = w.Write(Row{Message: events.Message{Group: "g", Event: events.Event{Op: events.OpJoin, Member: name}}})
		if err := w.Flush(); err != nil {
			t.Fatal(err)
		}
		if rows, _, err := readAll(&file, Options{}); err != nil || len(rows) != 1 || rows[0].Event.Member != name {
			t.Errorf("%q gives %s, %v", name, describe(rows), err)
		}
	})
}

func FuzzFlags(f *testing.F) {
	for _, seed := range []string{"20GiB", "9999999999tib", "member=User", "op=", "tab", ";", "shift_jis", "utf-16le"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, value string) {
		for _, set := range []func(*Options, string) error{
			(*Options).setEncoding, (*Options).setSeparator, (*Options).setColumn, (*Options).setMaxSize,
		} {
			var o Options
			if set(&o, value) != nil {
				continue
			}
			if rows, _, _ := readAll(strings.NewReader(sample), o); o.bytes.MaxSize < 0 || len(rows) > 2 {
				t.Errorf("%q gives %+v and %s", value, o, describe(rows))
			}
		}
	})
}

func FuzzTheShortcutAgreesWithTheParser(f *testing.F) {
	for _, weight := range []string{"", "0.25", "1e-3", " 0.5", "0,5", "25%", "0", "7", "０．５", "0.1234567"} {
		for _, member := range []string{"a", " a ", `a"b\u0041`, " ", "\xff", "\ufffd", "\x1b", strings.Repeat(`"`, events.MaxMemberLen)} {
			f.Add("g", "join", member, weight)
		}
		f.Add("g", "leave", "a", weight)
		f.Add("a.b", "join", "a", weight)
	}
	f.Fuzz(func(t *testing.T, group, op, member, weight string) {
		r, rec := NewReader("f", nil, Options{}), &record{}
		rec.text[fieldGroup], rec.text[fieldOp], rec.text[fieldMember], rec.text[fieldWeight] = group, op, member, weight
		if got, want := r.message(rec), r.parse(rec); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}
