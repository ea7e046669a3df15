package trace

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/tracefile/input"
)

// message returns a row's event, or its rejection.
func (r *Reader) message(rec *record) events.Message {
	if rec.problem != "" {
		return events.Message{Group: events.NoGroup, Rejection: &events.Rejection{Code: events.CodeMalformed, Reason: rec.problem}}
	}
	group := rec.text[fieldGroup]
	r.noteOddNames(group, rec.text[fieldMember], rec.line)
	if e, ok := plainEvent(rec); ok && events.CheckGroup(group) == nil {
		// Cloned, so that a name which the fold keeps does not hold its whole line in memory.
		e.Member = strings.Clone(e.Member)
		return events.Message{Group: group, Event: e}
	}
	return r.parse(rec)
}

// plainEvent is a shortcut past [Reader.parse] for the usual row: a valid join or leave
// that has nothing but a member and, for a join, a weight.
func plainEvent(rec *record) (e events.Event, ok bool) {
	const maxWeightLen = 32
	member, weight := rec.text[fieldMember], rec.text[fieldWeight]
	if input.IsBlank(member) || len(weight) > maxWeightLen || cmp.Or(rec.text[fieldKeyID:]...) != "" {
		return e, false
	}
	var err error
	e.Op, e.Member = events.Op(rec.text[fieldOp]), member
	if e.Op == events.OpJoin && weight != "" {
		e.Weight, err = events.ParseWeight(weight)
	}
	return e, (e.Op == events.OpJoin || e.Op == events.OpLeave && weight == "") && err == nil && events.CheckMember(member) == nil
}

// parse turns a row into the JSON that a publisher would send, and parses that, so that
// a file and a live log are checked by the same rules.
func (r *Reader) parse(rec *record) events.Message {
	group, text := rec.text[fieldGroup], rec.text
	text[fieldGroup], text[fieldTime], text[fieldDate], text[fieldStart], text[fieldEnd] = "", "", "", "", ""
	text[fieldWeight], text[fieldMinWeight] = decimal(text[fieldWeight]), decimal(text[fieldMinWeight])
	text[fieldKeyID], text[fieldAlgorithm] = input.Plain(text[fieldKeyID]), input.Plain(text[fieldAlgorithm])
	text[fieldBackwardSecrecy] = boolean(text[fieldBackwardSecrecy])

	r.buffer = append(r.buffer[:0], '{')
	for f, value := range text {
		if input.IsBlank(value) {
			continue
		}
		if len(r.buffer) > 1 {
			r.buffer = append(r.buffer, ',')
		}
		r.buffer = appendJSON(append(appendJSON(r.buffer, fieldNames[f]), ':'), value)
	}
	r.buffer = append(r.buffer, '}')
	return events.Parse(group, r.buffer)
}

// decimal rewrites a decimal comma and a percentage, with no rounding. No weight
// is over 1, so a comma never marks thousands. Other text is left to be rejected.
func decimal(text string) string {
	text = input.Plain(text)
	number, isPercent := strings.CutSuffix(strings.Replace(text, ",", ".", 1), "%")
	if isPercent {
		number = strings.TrimSpace(number) + "e-2"
	}
	if number != text {
		if _, err := events.ParseWeight(number); err == nil {
			return number
		}
	}
	return text
}

func boolean(text string) string {
	switch text = input.Plain(text); strings.ToLower(text) {
	case "yes", "on", "1":
		return "true"
	case "no", "off", "0":
		return "false"
	}
	return text
}

// appendJSON quotes s. Unlike encoding/json it keeps every other byte as it is.
func appendJSON(b []byte, s string) []byte {
	b = append(b, '"')
	for _, c := range []byte(s) {
		switch {
		case c < ' ':
			b = fmt.Appendf(b, `\u%04x`, c)
		case c == '"' || c == '\\':
			b = append(b, '\\', c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}
