package events

import (
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

const someKeyID = "kg1abcdefghijklmnopqrstuvwxyz234567"

func TestParseIsGenerousWhereTheMeaningIsPlain(t *testing.T) {
	keyID, err := ParseKeyID(someKeyID)
	if err != nil {
		t.Fatal(err)
	}
	leave := Event{Op: OpLeave, Member: "a"}
	for _, tt := range []struct {
		data    string
		want    Event
		ignored []string
	}{
		{`{"op":"join","member":"a","weight":0.3,"key_id":"` + someKeyID + `","id":"1","actor":"hr","reason":"hired"}`,
			Event{Op: OpJoin, Member: "a", Weight: 300_000, KeyID: keyID, ID: "1", Actor: "hr", Reason: "hired"}, nil},
		{`{"op":"LEAVE","member":"a"}`, leave, nil},
		{`{"Op":"Leave","Member":"a"}`, leave, nil},
		{"\ufeff {\n\t\"op\" : \"leave\" ,\r\n\"member\" : \"a\" }\n", leave, nil},
		{`{"op":"leave","member":"a","id":null,"weight":null}`, leave, nil},
		{`{"op":"leave","member":"a","weight":"heavy","x":{"y":["}",1]}}`, leave, []string{"x", "weight"}},
		{`{"op":"leave","member":"a","\u001b[2J":1}`, leave, []string{`\x1b[2J`}},
		{"{\"op\":\"leave\",\"member\":\"a\",\"reason\":\"caf\xe9\"}", Event{Op: OpLeave, Member: "a", Reason: "caf\xe9"}, nil},
		{`{"op":"leave","member":12345678901234567890,"id":7}`, Event{Op: OpLeave, Member: "12345678901234567890", ID: "7"}, nil},
		{`{"op":"leave","member":"\ud83d\ude00\u00e9\/\"\\"}`, Event{Op: OpLeave, Member: `😀é/"\`}, nil},
		{`{"op":"reweigh","member":"a","weight":"0.25"}`, Event{Op: OpReweigh, Member: "a", Weight: 250_000}, nil},
		{`{"op":"rotate","member":"a"}`, Event{Op: OpRotate}, []string{"member"}},
		{`{"op":"configure","algorithm":"Alg4","backward_secrecy":"false","min_weight":1e-3}`,
			Event{Op: OpConfigure, Settings: Settings{Algorithm: Alg4, BackwardSecrecy: new(false), MinWeight: 1000}}, nil},
	} {
		want := Message{Group: "g", Event: tt.want, Ignored: tt.ignored}
		if got := Parse("g", []byte(tt.data)); !reflect.DeepEqual(got, want) {
			t.Errorf("Parse(%s)\n got %+v\nwant %+v", tt.data, got, want)
		}
	}
}

func TestParseRejectsWithACodeAndASentence(t *testing.T) {
	join := func(fields string) string { return `{"op":"join","member":"a",` + fields + `}` }
	for data, want := range map[string]Code{
		``:                                  CodeMalformed,
		`[]`:                                CodeMalformed,
		`{"op":"rotate"`:                    CodeMalformed,
		`{"op":"rotate"}{}`:                 CodeMalformed,
		join(`"weight":NaN`):                CodeMalformed,
		`{}`:                                CodeMissingField,
		`{"op":"leave"}`:                    CodeMissingField,
		`{"op":"configure"}`:                CodeMissingField,
		`{"op":"reweigh","member":"a"}`:     CodeMissingField,
		`{"op":"kick"}`:                     CodeBadOp,
		`{"op":["join"]}`:                   CodeBadOp,
		join(`"member":"b"`):                CodeDuplicateField,
		join(`"MEMBER":null`):               CodeDuplicateField,
		join(`"x":1,"\u0078":2`):            CodeDuplicateField,
		join(`"id":{}`):                     CodeBadID,
		join(`"weight":0`):                  CodeBadWeight,
		join(`"weight":7`):                  CodeBadWeight,
		join(`"weight":-0.5`):               CodeBadWeight,
		join(`"weight":"NaN"`):              CodeBadWeight,
		join(`"weight":1e999999999`):        CodeBadWeight,
		join(`"key_id":""`):                 CodeBadKeyID,
		join(`"key_id":"kg1abc"`):           CodeBadKeyID,
		`{"op":"join","member":true}`:       CodeBadMember,
		`{"op":"join","member":"a\nb"}`:     CodeBadMember,
		`{"op":"join","member":"\u0085"}`:   CodeBadMember,
		`{"op":"join","member":"\ud800"}`:   CodeBadMember,
		`{"op":"configure","algorithm":""}`: CodeBadSetting,

		`{"op":"configure","algorithm":"alg5"}`:                     CodeBadSetting,
		`{"op":"configure","min_weight":0.0009}`:                    CodeBadSetting,
		`{"op":"configure","backward_secrecy":0}`:                   CodeBadSetting,
		`{"op":"join","member":"` + strings.Repeat("a", 257) + `"}`: CodeBadMember,
		join(`"reason":"` + strings.Repeat("a", MaxEventLen) + `"`): CodeTooLarge,
		join(`"key_id":"kg1` + strings.Repeat("a", 32) + `"`):       CodeBadKeyID,
		join(`"key_id":"kg1b\n` + strings.Repeat("b", 30) + `"`):    CodeBadKeyID,
	} {
		if r := Parse("g", []byte(data)).Rejection; r == nil || r.Code != want || r.Reason == "" {
			t.Errorf("Parse(%.80s) = %v, want %s", data, r, want)
		}
	}
}

func TestParseRejectsBadGroups(t *testing.T) {
	for _, group := range []string{"", "a.b", "*", ">", "é", "\xff", "@", "[", NoGroup, strings.Repeat("a", 129)} {
		m := Parse(group, []byte(`{"op":"rotate"}`))
		if m.Group != NoGroup || m.Rejection == nil || m.Rejection.Code != CodeBadGroup {
			t.Errorf("Parse(%q) = %+v", group, m)
		}
	}
}

func TestRejectedEventKeepsItsID(t *testing.T) {
	for _, data := range []string{`{"op":"kick","id":"x"}`, `{"a":1,"a":2,"id":"x"}`, `{"op":"join","weight":7,"id":"x"}`} {
		if m := Parse("g", []byte(data)); m.Rejection == nil || m.Event.ID != "x" {
			t.Errorf("Parse(%s) = %+v", data, m)
		}
	}
}

func TestEncodeRefusesWhatWouldBeRejected(t *testing.T) {
	for want, e := range map[Code]Event{
		CodeBadMember: {Op: OpLeave, Member: "\xff"},
		CodeBadWeight: {Op: OpJoin, Member: "a", Weight: 7 * MaxWeight},
		CodeTooLarge:  {Op: OpRotate, Reason: strings.Repeat("a", MaxEventLen)},
	} {
		_, err := e.Encode()
		if r, ok := errors.AsType[*Rejection](err); !ok || r.Code != want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestWeightsRoundHalfUpFromTheText(t *testing.T) {
	for text, want := range map[string]Weight{
		"1": MaxWeight, "1.000": MaxWeight, "10e-1": MaxWeight, "0.9999995": MaxWeight, ".5": 500_000,
		"0.1234565": 123_457, "0.12345649999999999999": 123_456, "5E-1": 500_000, "1e-300": 1,
		"1.0000001": 0, "0.0": 0, "": 0, ".": 0, "1e": 0, "0x1": 0, "0.1.2": 0, "0,5": 0, "Inf": 0,
	} {
		if got, err := ParseWeight(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("ParseWeight(%q) = %d, %v, want %d", text, got, err, want)
		}
	}
}

func FuzzParseWeight(f *testing.F) {
	f.Add("0.1234565")
	f.Add("25e-2")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ParseWeight(text)
		if err != nil {
			return
		}
		exact, ok := new(big.Rat).SetString(strings.Trim(text, " "))
		if !ok || exact.Sign() <= 0 || exact.Cmp(big.NewRat(1, 1)) > 0 {
			t.Fatalf("accepted %q", text)
		}
		exact.Add(exact.Mul(exact, big.NewRat(int64(MaxWeight), 1)), big.NewRat(1, 2))
		if want := max(new(big.Int).Quo(exact.Num(), exact.Denom()).Int64(), 1); int64(got) != want {
			t.Fatalf("ParseWeight(%q) = %d, want %d", text, got, want)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(`{"op":"join","member":"a\u00e9\ud83d\ude00","weight":0.3,"key_id":"` + someKeyID + `","x":[{"y":"]"}]}`)
	f.Add(`{"op":"configure","algorithm":"alg4","backward_secrecy":false,"min_weight":"0.1","id":5}`)
	f.Fuzz(func(t *testing.T, data string) {
		m := Parse("g", []byte(data))

		receipt := Receipt{Seq: 1, Outcome: Applied, Ignored: m.Ignored}
		if m.Rejection != nil {
			receipt.Outcome, receipt.Code, receipt.Reason = Rejected, m.Rejection.Code, m.Rejection.Reason
		}
		var decoded Receipt
		if err := json.Unmarshal(receipt.AppendJSON(nil), &decoded); err != nil || !reflect.DeepEqual(decoded, receipt) {
			t.Fatalf("receipt %+v came back as %+v, %v", receipt, decoded, err)
		}

		e := m.Event
		if m.Rejection != nil || !utf8.ValidString(e.ID) || !utf8.ValidString(e.Actor) || !utf8.ValidString(e.Reason) {
			return
		}
		var twin map[string]json.RawMessage
		var member string
		if json.Unmarshal([]byte(data), &twin) == nil && json.Unmarshal(twin["member"], &member) == nil &&
			e.Member != "" && member != e.Member {
			t.Fatalf("member is %q, but encoding/json reads %q", e.Member, member)
		}
		if encoded, err := e.Encode(); err == nil && !reflect.DeepEqual(Parse("g", encoded).Event, e) {
			t.Fatalf("%+v changed on its way through %s", e, encoded)
		}
	})
}

func BenchmarkParse(b *testing.B) {
	data := []byte(`{"op":"join","member":"member-123456","weight":0.3,"key_id":"` + someKeyID +
		`","id":"0b9c3f0e-7d1a-4a55-9a0c-3c1f4f1d2e6b"}`)
	b.ReportAllocs()
	for b.Loop() {
		Parse("g", data)
	}
}
