package trace

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/spf13/pflag"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/keygrove/keygrove/events"
)

func options(t testing.TB, flags string) Options {
	t.Helper()
	var o Options
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	o.AddFlags(set)
	set.StringVar(&o.Group, "group", "", "")
	set.BoolVar(&o.NoGuessing, "no-guessing", false, "")
	set.BoolVar(&o.Roster, "roster", false, "")
	if err := set.Parse(strings.Fields(flags)); err != nil {
		t.Fatal(err)
	}
	return o
}

func readAll(file io.Reader, o Options) (rows []Row, notes string, err error) {
	r := NewReader("f", file, o)
	for row, err := range r.Rows() {
		if err != nil {
			return rows, "", err
		}
		rows = append(rows, row)
	}
	return rows, strings.Join(r.Notes(), "\n"), nil
}

func describe(rows []Row) string {
	var out []string
	for _, r := range rows {
		if r.Rejection != nil {
			out = append(out, fmt.Sprintf("line %d %s", r.Line, r.Rejection.Code))
			continue
		}
		text := fmt.Sprintf("%s %s <%s> %s", r.Group, r.Event.Op, r.Event.Member, r.Event.Weight)
		if !r.Time.IsZero() {
			text += " " + r.Time.UTC().Format(time.DateTime)
		}
		out = append(out, text)
	}
	return strings.Join(out, "; ")
}

func encode(enc encoding.Encoding, text string) string {
	out, err := enc.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return out
}

func gzipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = w.Write([]byte(text))
	_ = w.Close()
	return b.String()
}

const (
	sample = "time,group,op,member,weight\n" +
		"2024-03-01T09:00:00Z,eng,join,José,0.25\n" +
		"2024-03-14T18:30:00Z,eng,leave,José,\n"
	sampleJSON = `{"time":"2024-03-01T09:00:00Z","group":"eng","op":"join","member":"José","weight":0.25}` + "\n" +
		`{"member":"Jos\u00e9","OP":"Leave","group":"eng","weight":null,"time":1710441000,"x":{"a":["}"]}}` + "\n"
	sampleRows = "eng join <José> 0.25 2024-03-01 09:00:00; eng leave <José> 0 2024-03-14 18:30:00"
)

func edit(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(sample) }

func dated(first, second string) string {
	return edit("2024-03-01T09:00:00Z", first, "2024-03-14T18:30:00Z", second)
}

var forms = []struct{ name, file, flags, note string }{
	{name: "plain", file: sample},
	{name: "gzip", file: gzipped(sample)},
	{name: "byte-order mark", file: "\ufeff" + sample},
	{name: "UTF-16", file: encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), edit(",", "\t", "\n", "\r\n"))},
	{name: "UTF-16 unmarked", file: encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), sample)},
	{name: "UTF-32 in gzip", file: gzipped(encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), sample))},
	{name: "Windows-1252", file: encode(charmap.Windows1252, sample), note: "line 2 is not UTF-8"},
	{name: "stated code page", file: encode(charmap.CodePage850, sample), flags: "--encoding cp850"},
	{name: "old Mac line ends", file: edit("\n", "\r")},
	{name: "no last line end", file: strings.TrimSpace(sample)},
	{name: "semicolons and decimal commas", file: edit(",", ";", ".", ",")},
	{name: "stated separator", file: edit(",", "~"), flags: "--separator ~"},
	{name: "percentage", file: edit("0.25", `"25,0 %"`)},
	{name: "percent in the heading", file: edit("weight", "Weight (%)", "0.25", "25")},
	{name: "full-width digits", file: edit("0.25", "０．２５")},
	{name: "other words", file: edit("join", "ADD", "leave", "Removed")},
	{name: "other headings", file: edit("time", "Timestamp", "op", "Action", "member", "User ID"), note: `"User ID" is read as the member`},
	{name: "chosen heading", file: edit("group", "Team"), flags: "--column group=team", note: `"Team" is read as the group`},
	{name: "padding", file: edit(",", " , "), note: "spaces around a member's name are dropped, first on line 2"},
	{name: "extra column", file: edit("weight", "weight,note", "0.25", "0.25,\"a\n\"\"b\"\", c\""), note: `not read: "note"`},
	{name: "title", file: "\"Q1 report,,\n,,\n\nsep=,\n" + sample, note: "above line 5"},
	{name: "empty rows", file: edit("\n", "\n,,,,\n  \n")},
	{name: "total", file: sample + "Total,,,,0.25\n", note: "first on line 4"},
	{name: "fence", file: "```csv\n" + sample + "```\n", note: "above line 2"},
	{name: "joined files", file: "op,member,group,weight,time\njoin,José,eng,.25,2024-03-01 09:00\n" +
		"\ufefftime,group,op,member\n2024-03-14 18:30,eng,leave,José"},
	{name: "date and time apart", file: "date,time,group,op,member,weight\n2024-03-01,9:00,eng,join,José,0.25\n2024-03-14,6:30 PM,eng,leave,José"},
	{name: "only a date column", file: edit("time", "Date"), note: `"Date" is read as the time`},
	{name: "day first, shown later", file: dated("01/03/2024 09:00", "14/03/2024 18:30"), note: "day first, as \"14/03/2024 18:30\" on line 3"},
	{name: "month first, shown later", file: dated("3/1/24 9:00 AM", "3/14/24 6:30 pm"), note: "month first"},
	{name: "local times", file: dated("2024-03-01 04:00", "2024-03-14 14:30"), flags: "--timezone America/New_York"},
	{name: "spreadsheet days", file: dated("45352.375", "45365.7708333333"), flags: "--time-format excel"},
	{name: "a word for no value", file: edit("José,\n", "José,NULL\n"), note: `"NULL" is read as no value, first as the weight on line 3`},
	{name: "JSON Lines", file: sampleJSON, note: `not read: "x"`},
	{name: "JSON array", file: "// export\n[\n" + strings.NewReplacer(`,"`, ",\n  \"", "}\n", "},\n").Replace(sampleJSON) + "]", note: "above line 2"},
}

func TestOrdinaryFormsGiveTheSameRows(t *testing.T) {
	for _, tc := range forms {
		t.Run(tc.name, func(t *testing.T) {
			rows, notes, err := readAll(iotest.OneByteReader(strings.NewReader(tc.file)), options(t, tc.flags))
			if got := describe(rows); err != nil || got != sampleRows {
				t.Errorf("got %s, %v", got, err)
			}
			if !strings.Contains(notes, tc.note) || (tc.note == "" && notes != "") {
				t.Errorf("notes are %q, want %q", notes, tc.note)
			}
		})
	}
}

func TestRows(t *testing.T) {
	for _, tc := range []struct{ name, file, flags, want string }{
		{"names stay as they are", "op,member\njoin,\" a \"\njoin,a\"b\njoin,=1+1\njoin,007\njoin,e\u0301\njoin,#x", "",
			"default join < a > 0; default join <a\"b> 0; default join <=1+1> 0; default join <007> 0; default join <e\u0301> 0; default join <#x> 0"},
		{"a number in JSON keeps its digits", `{"op":"join","member":12345678901234567890}`, "", "default join <12345678901234567890> 0"},
		{"the group is named", "op,member\njoin,a", "--group g", "g join <a> 0"},
		{"the group is selected", "group,op,member\ng,join,a\nh,join,b\n,join,c", "--group g", "g join <a> 0; line 4 bad_group"},
		{"a column is ignored", "group,op,member\n?,join,a", "--column group=", "default join <a> 0"},
		{"times are ignored", "time,op,member\nsoon,join,a", "--time-format ignore", "default join <a> 0"},
		{"bad events", "op,member,weight\nhop,a\njoin,\njoin,a,7\njoin,a,NaN\njoin,a,101%\njoin,\x1b[0m\njoin,b", "",
			"line 2 bad_op; line 3 missing_field; line 4 bad_weight; line 5 bad_weight; line 6 bad_weight; line 7 bad_member; default join <b> 0"},
		{"a cell too many", "op,member\njoin,Smith, John\njoin,a,,", "", "line 2 malformed; default join <a> 0"},
		{"lines are counted through a quoted cell", "op,member,reason\r\njoin,a,\"x\r\n\r\ny\"\r\n\r\nhop,b", "", "default join <a> 0; line 6 bad_op"},
		{"doubtful JSON", `{"op":"join","op":"leave","member":"a"}` + "\n" + `{"op":"join","member":["a"]}` + "\n{}\n" + `{"op":"rotate"}`, "",
			"line 1 malformed; line 2 malformed; line 3 malformed; default rotate <> 0"},
		{"JSON that stops naming groups", `{"group":"g","op":"rotate"} {"op":"rotate"}`, "", "g rotate <> 0; line 1 bad_group"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			rows, _, err := readAll(strings.NewReader(tc.file), options(t, tc.flags))
			if got := describe(rows); err != nil || got != tc.want {
				t.Errorf("got  %s, %v\nwant %s", got, err, tc.want)
			}
		})
	}
}

func TestNullWordsEmptyAnyCellButAName(t *testing.T) {
	rows, _, err := readAll(strings.NewReader("time,group,op,member,weight,key_id,id\n-,NA,join,NA,n/a,\\N,NULL"), Options{})
	if want := (events.Event{Op: events.OpJoin, Member: "NA"}); err != nil || len(rows) != 1 || rows[0].Event != want || rows[0].Group != "NA" {
		t.Errorf("got %+v, %v", rows, err)
	}
}

func TestConfusableNamesAreKeptAndNoted(t *testing.T) {
	for _, tc := range []struct{ group, member, note string }{
		{"eng", "Ann\u00a0Lee", "odd spaces"},
		{"eng", "ann\u200b", "invisible characters"},
		{"eng", "1.23457E+11", "a spreadsheet rounded"},
		{"Eng", "ann", `"Eng" on line 3 is not the group "eng"`},
	} {
		rows, notes, err := readAll(strings.NewReader("group,op,member\neng,join,Zoë Lee\n"+tc.group+",join,"+tc.member), Options{})
		if err != nil || rows[1].Group != tc.group || rows[1].Event.Member != tc.member {
			t.Errorf("%q: got %s, %v", tc.member, describe(rows), err)
		}
		if !strings.Contains(notes, tc.note) || !strings.Contains(notes, "line 3") {
			t.Errorf("%q: notes are %q", tc.member, notes)
		}
	}
}

func TestEveryFieldIsRead(t *testing.T) {
	key := events.KeyID{1}
	rows, _, err := readAll(strings.NewReader("op,member,Key ID,id,actor,reason,algorithm,backward_secrecy,min_weight\n"+
		"join,a,"+key.String()+",e1,hr,hired\nconfigure,,,,,,Alg4,no,5%"), Options{})
	if err != nil || len(rows) != 2 {
		t.Fatal(rows, err)
	}
	if want := (events.Event{Op: events.OpJoin, Member: "a", KeyID: key, ID: "e1", Actor: "hr", Reason: "hired"}); rows[0].Event != want {
		t.Errorf("got %+v", rows[0])
	}
	if s := rows[1].Event.Settings; s.Algorithm != events.Alg4 || *s.BackwardSecrecy || s.MinWeight != 50_000 {
		t.Errorf("got %+v", rows[1])
	}
}

func TestAmbiguousInputIsAnErrorThatNamesLineAndFlag(t *testing.T) {
	legacy := encode(charmap.Windows1252, sample)
	for _, tc := range []struct{ name, file, flags, want string }{
		{"day or month", dated("01/03/2024", "02/03/2024"), "", `line 2: "01/03/2024" could have the day or the month first: give --date-order`},
		{"both orders", dated("13/03/2024", "03/14/2024"), "", "line 3: \"03/14/2024\" has the month first, but dates are being read day first"},
		{"days or seconds", dated("45352", "45353"), "", "--time-format excel"},
		{"not a time", dated("2024-02-30", ""), "", `line 2: "2024-02-30" is not a time`},
		{"unknown zone", dated("2024-02-01 10:00 IST", ""), "", "--timezone"},
		{"no guessing", legacy, "--no-guessing", "line 2: not UTF-8: name the file's encoding with --encoding"},
		{"another script", encode(charmap.Windows1251, "op,member\njoin,Иван"), "", "--encoding"},
		{"Shift JIS", encode(japanese.ShiftJIS, "op,member\njoin,鈴木一郎"), "", "--encoding"},
		{"UTF-8, then not", sample + legacy, "", "line 5: not UTF-8"},
		{"not UTF-8, then so", legacy + sample, "", "line 5: UTF-8, but line 3 is not"},
		{"two columns for one field", "op,user,email\n", "", "--column member=HEADING"},
		{"a chosen column is absent", sample, "--column group=team", `no column "team"`},
		{"no header", "join,alice\n", "", "no header with the columns op and member"},
		{"no member column", "Title\ntime;op;who\n", "", `"time;op;who" has no member column: add one, or name it with --column member=HEADING`},
		{"no op column", "member,weight\n", "", "has no op column"},
		{"empty", "\n", "", "the file is empty"},
		{"workbook", "PK\x03\x04....", "", "save the sheet as CSV"},
		{"open quote", "op,member\njoin,\"a\njoin,b\n", "", "line 2: a quote is opened and never closed"},
		{"two open quotes", "op,member\njoin,\"a\njoin,\"b\n", "", "line 2: text follows a closing quote"},
		{"cut gzip", gzipped(sample)[:60], "", "cut short"},
		{"cut JSON", sampleJSON[:40] + "\n" + sampleJSON, "", "line 1: a JSON string is not closed"},
		{"bad JSON", sampleJSON + `{"op" 1}`, "", "line 3: not valid JSON"},
		{"over the stated size", sample, "--max-size 50B", "--max-size"},
	} {
		t.Run(tc.name, func(t *testing.T) {
			_, _, err := readAll(strings.NewReader(tc.file), options(t, tc.flags))
			if err == nil || !strings.Contains(err.Error(), tc.want) {
				t.Errorf("got %v, want %s", err, tc.want)
			}
		})
	}
}

func TestHalfALineBeforeAnErrorIsNotARow(t *testing.T) {
	file := io.MultiReader(strings.NewReader("op,member\nleave,ali"), iotest.ErrReader(io.ErrClosedPipe))
	if rows, _, err := readAll(file, Options{}); len(rows) > 0 || err == nil {
		t.Errorf("got %s, %v", describe(rows), err)
	}
}
