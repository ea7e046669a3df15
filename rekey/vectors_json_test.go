package rekey_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/protocol/signed"
	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

// A jsonCase is a genuine message of one kind, from which the bad ones are made.
type jsonCase struct {
	*craft
	kind            signed.Kind
	topic           events.Topic
	request, object string
}

func (c *craft) addJSON() {
	const receipt = `{"seq":7,"outcome":"applied","epoch":4}`
	receipts := jsonCase{c, signed.Receipts, events.TopicLiveReceipts, "",
		`{"group":"ops","receipts":[` + receipt + `,{"seq":8,"outcome":"duplicate","first":7},` +
			`{"seq":9,"outcome":"rejected","code":"unknown_member","reason":"the member is not in the group","ignored":["wieght"]}]}`}
	answer := jsonCase{c, signed.Receipt, events.TopicAskReceipt, `{"nonce":"5f1d","seq":7}`,
		`{"subject":"keygrove.ask.receipt.ops","result":` + receipt + `}`}
	status := jsonCase{c, signed.Status, events.TopicAskStatus, `{"nonce":"c09a", "member":"zoë <z@example.com>"}`,
		`{"subject":"keygrove.ask.status.ops","result":{"group":"ops","epoch":4,"members":2,"through":9,"algorithm":"alg3","backward_secrecy":true,` +
			`"min_weight":0.01,"history":"7d","replica_timeout":"30s","member":{"name":"zoë \u003cz@example.com\u003e","weight":0.5,"since":2}}}`}
	for _, j := range []jsonCase{receipts, answer, status} {
		j.good("a genuine message", j.object)
		j.addForgeries()
	}

	answer.good("a problem", `{"subject":"keygrove.ask.receipt.ops","problem":{"code":"behind","reason":"sequence 7 is not committed yet"}}`)
	answer.good("spaces, and another order of fields", `{ "result": `+receipt+`, "subject": "keygrove.ask.receipt.ops" }`)
	answer.good("an unknown field that holds a signature of its own", strings.Replace(answer.object, `,"result"`, `,"later":{"a":1.0,"signature":"AA=="},"result"`, 1))
	answer.bad("no subject", answer.signed(`{"result":`+receipt+`}`))
	answer.bad("the subject of a status", answer.signed(strings.Replace(answer.object, "ask.receipt", "ask.status", 1)))
	answer.bad("a problem of another group", answer.signed(`{"subject":"keygrove.ask.receipt.dev","problem":{"code":"not_found","reason":"none"}}`))
	answer.bad("neither a result nor a problem", answer.signed(`{"subject":"keygrove.ask.receipt.ops"}`))
	answer.bad("signed, but not JSON", answer.signed(`{"subject":"keygrove.ask.receipt.ops","result":}`))
	answer.addBadEndings()

	status.request = ""
	status.good("an empty question", `{"subject":"keygrove.ask.status.ops","result":{"group":"ops","epoch":0,"members":0,"through":0,`+
		`"algorithm":"alg3","backward_secrecy":true,"min_weight":0.01,"history":"none","replica_timeout":"30s"}}`)
}

func (j jsonCase) signed(object string) string {
	return string(j.log.Signer.SignJSON(j.kind, []byte(j.request), []byte(object)))
}

func (j jsonCase) add(comment, message string, result vectors.Result, object string) {
	j.file.JSON = append(j.file.JSON, j.vector(comment, message, result, object))
}

func (j jsonCase) vector(comment, message string, result vectors.Result, object string) vectors.JSON {
	return vectors.JSON{
		Comment: comment, Name: j.kind.String(), Subject: events.DefaultNamespace.Subject(j.topic, group),
		Request: j.request, Message: message, Result: result, Object: object,
	}
}

func (j jsonCase) good(comment, object string) {
	if !json.Valid([]byte(object)) {
		j.t.Fatalf("%s is not JSON", comment)
	}
	j.add(comment, j.signed(object), vectors.OK, object)
}

func (j jsonCase) bad(comment, message string) { j.add(comment, message, vectors.Invalid, "") }

func (j jsonCase) addForgeries() {
	sign := func(s *signed.Signer, kind signed.Kind, request string) string {
		return string(s.SignJSON(kind, []byte(request), []byte(j.object)))
	}
	j.bad("no signature", j.object)
	j.bad("a changed number", strings.Replace(j.signed(j.object), `"epoch":4`, `"epoch":5`, 1))
	j.bad("a space added", strings.Replace(j.signed(j.object), `"epoch":4`, `"epoch": 4`, 1))
	j.bad("signed with another key", sign(newHistory(j.t, 2).log.Signer, j.kind, j.request))
	j.bad("signed for another namespace", sign(signed.NewSigner(j.log.SigningKey, "other"), j.kind, j.request))
	j.bad("signed for another request", sign(j.log.Signer, j.kind, j.request+" "))
	for _, other := range []signed.Kind{signed.Receipts, signed.Receipt, signed.Status} {
		if other != j.kind {
			j.bad("signed as "+other.String(), sign(j.log.Signer, other, j.request))
		}
	}
	for _, other := range otherGroups {
		j.bad("about the group "+other, j.signed(strings.ReplaceAll(j.object, group+`"`, other+`"`)))
	}
}

// addBadEndings adds messages whose signature is right, but is not written as it must be.
func (j jsonCase) addBadEndings() {
	var signature []byte
	var encoded string
	for n := 0; !strings.ContainsAny(encoded, "+/"); n++ { // so that the URL-safe form differs
		j.request = fmt.Sprintf(`{"nonce":"%d","seq":7}`, n)
		_, signature = signed.SplitJSON([]byte(j.signed(j.object)))
		encoded = base64.StdEncoding.EncodeToString(signature)
	}
	genuine := j.signed(j.object)
	written := func(text string) string { return strings.Replace(genuine, encoded, text, 1) }
	j.bad("base64 without padding", written(encoded[:86]))
	j.bad("URL-safe base64", written(base64.URLEncoding.EncodeToString(signature)))
	j.bad("base64 with an unused bit set", written(encoded[:85]+string(encoded[85]+1)+"=="))
	j.bad("a line break in the base64", written(encoded[:64]+"\n"+encoded[64:]))
	j.bad("a newline at the end", genuine+"\n")
	j.bad("a field after the signature", strings.TrimSuffix(genuine, "}")+`,"result":{"seq":7,"outcome":"applied","epoch":5}}`)
	j.bad("the signature as the first field", `{"signature":"`+encoded+`",`+j.object[1:])
	j.bad("nothing", "")
}

func (c *craft) addReceipts() {
	const subject, event = "keygrove.membership.ops", `{"op":"leave", "member":"zoë","id":"exit-17"}` + "\n"
	ns := events.DefaultNamespace
	digest := ns.Digest(subject, []byte(event))
	own := events.Receipt{Seq: 7, Digest: digest, Outcome: events.Applied, Epoch: 4, Context: events.Digest{4}}
	live := jsonCase{craft: c, kind: signed.Receipts, topic: events.TopicLiveReceipts}
	answer := jsonCase{craft: c, kind: signed.Receipt, topic: events.TopicAskReceipt, request: `{"nonce":"5f1d","seq":7,"digest":"` + digest.String() + `"}`}
	add := func(comment string, j jsonCase, object string, outcome events.Outcome) {
		c.file.Receipts = append(c.file.Receipts, vectors.Receipt{
			Comment: comment, Subject: subject, Event: event, Digest: vectors.Hex(digest[:]), Seq: 7,
			JSON: j.vector("", j.signed(object), vectors.OK, object), Outcome: string(outcome),
		})
	}
	try := func(comment string, outcome events.Outcome, change func(*events.Receipt)) {
		r, before := own, events.Receipt{Seq: 5, Digest: events.Digest{5}, Outcome: events.Duplicate, First: 2}
		change(&r)
		add(comment, live, string(events.Receipts{Group: group, Receipts: []events.Receipt{before, r}}.AppendJSON(nil)), outcome)
		add(comment, answer, `{"subject":"keygrove.ask.receipt.ops","result":`+string(r.AppendJSON(nil))+`}`, outcome)
	}
	try("its own receipt", events.Applied, func(*events.Receipt) {})
	try("its own rejection", events.Rejected, func(r *events.Receipt) {
		*r = events.Receipt{Seq: 7, Digest: digest, Outcome: events.Rejected, Code: events.CodeUnknownMember, Reason: "the member is not in the group"}
	})
	try("another event took its sequence", "", func(r *events.Receipt) { r.Digest = ns.Digest(subject, []byte(`{"op":"rotate"}`)) })
	try("a digest that differs in its last byte", "", func(r *events.Receipt) { r.Digest[15]++ })
	try("no digest, as under rules 1", "", func(r *events.Receipt) { r.Digest, r.Context = events.Digest{}, events.Digest{} })
	try("the same bytes at another sequence", "", func(r *events.Receipt) { r.Seq-- })
	add("the event was lost", answer, `{"subject":"keygrove.ask.receipt.ops","problem":{"code":"lost","reason":"sequence 7 holds another event"}}`, "")
}
