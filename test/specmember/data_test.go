package specmember

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"
	"strings"

	"github.com/keygrove/keygrove/internal/testkit/vectors"
)

func gcm(key vectors.Key, salt vectors.Hex, tagSize int) cipher.AEAD {
	block, err := aes.NewCipher([]byte(kdf(key.Secret, 32, label("seal"), key.Context, salt)))
	need(err == nil)
	aead, err := cipher.NewGCMWithTagSize(block, tagSize)
	need(err == nil)
	return aead
}

func (m *member) seal(key vectors.Key, salt, plaintext, associated vectors.Hex) vectors.Hex {
	header := cat("\x01\x81", leb128(m.cut("the epoch when it seals", key.Epoch)), key.Context[:8], salt)
	return header + vectors.Hex(gcm(key, salt, 16).Seal(nil, make([]byte, 12), []byte(plaintext), []byte(header+associated)))
}

func (m *member) unseal(key vectors.Key, message, associated vectors.Hex) vectors.Hex {
	r := &reader{m, "sealed data", message}
	m.require(r.take(1) == "\x01", "does not check the version of sealed data")
	m.require(r.take(1) == "\x81", "does not check the kind of sealed data")
	epoch := r.wide("the epoch")
	m.require(epoch != 0, "opens data that names epoch 0")
	m.require(epoch == key.Epoch, "does not check the epoch of sealed data")
	m.require(m.same("the context of sealed data", r.take(8), key.Context[:8]), "does not check the context of sealed data")
	salt, tagSize := r.take(24), 16
	if m.has("takes a short GCM tag") {
		tagSize = min(len(r.rest), 16)
	}
	need(len(r.rest) > 16 || !m.has("refuses an empty plaintext"))
	header := message[:len(message)-len(r.rest)]
	plaintext, err := gcm(key, salt, tagSize).Open(nil, make([]byte, 12), []byte(r.rest), []byte(header+associated))
	m.require(err == nil, "does not check the GCM tag")
	return vectors.Hex(plaintext)
}

func (m *member) export(key vectors.Key, name string, length int) vectors.Hex {
	m.require(length > 0, "exports no bytes")
	need(length < 8160 || !m.has("refuses the longest export"))
	if m.has("cuts an export's length to 16 bits") {
		length &= 0xffff
	}
	if m.has("ends a label at a zero byte") {
		name, _, _ = strings.Cut(name, "\x00")
	}
	return kdf(key.Secret, length, label("export"), be16(uint16(length)), vectors.Hex(name))
}

// openJSON returns the object that was signed.
func (m *member) openJSON(j vectors.JSON) string {
	object, signature := m.splitJSON(j.Message)
	if m.has("encodes JSON again before it checks the signature") {
		object = strings.ReplaceAll(object, `": `, `":`)
	}
	if m.has("hashes a question after it has encoded it again") {
		j.Request = strings.ReplaceAll(j.Request, `, "`, `,"`)
	}
	m.verifyJSON(j.Name, vectors.Hex(j.Request), vectors.Hex(object), signature)

	var fields struct {
		Subject, Group            string
		Result, Problem, Receipts json.RawMessage
	}
	decoder := json.NewDecoder(strings.NewReader(object))
	if m.has("refuses a JSON field that it does not know") {
		decoder.DisallowUnknownFields()
	}
	need(decoder.Decode(&fields) == nil)
	switch {
	case j.Name == "receipts":
		m.checkGroup("receipts", fields.Group, m.Group)
	case fields.Subject == "" && m.has("takes an answer without a subject"):
	case fields.Problem != nil && m.has("does not check the subject of a problem"):
	case strings.HasSuffix(fields.Subject, "."+m.Group) && m.has("checks only the group in a subject"):
	default:
		m.checkGroup("the subject of a "+j.Name, fields.Subject, j.Subject)
		m.require(fields.Result != nil || fields.Problem != nil, "takes an answer with no result and no problem")
	}
	return object
}

func (m *member) verifyJSON(name string, request, object, signature vectors.Hex) {
	for _, other := range []string{"receipts", "receipt", "status"} {
		if other != name && m.has("takes the signature of "+other+" for that of "+name) && m.verifies(other, request, object, signature) {
			return
		}
	}
	m.require(m.verifies(name, request, object, signature), "does not check the signature of "+name)
}

func (m *member) splitJSON(message string) (object string, signature vectors.Hex) {
	const opening = `,"signature":"`
	at := strings.LastIndex(message, opening)
	if m.has("cuts at the first field named signature") {
		at = strings.Index(message, opening)
	}
	need(at >= 0)
	text, after, _ := strings.Cut(message[at+len(opening):], `"`)
	if m.has("allows white space after signed JSON") {
		after = strings.TrimSpace(after)
	}
	m.require(after == "}", "allows fields after the signature")

	encoding := base64.StdEncoding.Strict()
	switch {
	case m.has("takes base64 with unused bits set"):
		encoding = base64.StdEncoding
	case m.has("takes URL-safe base64"):
		text = strings.NewReplacer("-", "+", "_", "/").Replace(text)
	case m.has("takes base64 without padding"):
		text = strings.TrimRight(text, "=") + "=="
	}
	m.require(len(text) == 88, "takes line breaks in base64")
	decoded, err := encoding.DecodeString(text)
	need(err == nil)
	return message[:at] + "}", vectors.Hex(decoded)
}

func (m *member) digest(subject, event string) vectors.Hex {
	if m.has("trims an event before it hashes it") {
		event = strings.TrimSpace(event)
	}
	if m.has("leaves the subject out of a digest") {
		subject = ""
	}
	return hash(vectors.Hex(subject), "\n", vectors.Hex(event))[:16]
}

// outcome returns that of the event's own receipt, or nothing.
func (m *member) outcome(r vectors.Receipt) string {
	type receipt struct {
		Seq     uint64
		Digest  vectors.Hex
		Outcome string
	}
	var fields struct {
		Result   receipt
		Receipts []receipt
	}
	need(json.Unmarshal([]byte(m.openJSON(r.JSON)), &fields) == nil)
	for _, found := range append(fields.Receipts, fields.Result) {
		kind := " in " + r.JSON.Name
		if (m.has("does not check the sequence"+kind) || found.Seq == r.Seq) && (m.has("does not check the digest"+kind) ||
			found.Digest == "" && m.has("takes a receipt without a digest"+kind) ||
			found.Digest != "" && m.same("the digest"+kind, found.Digest, m.digest(r.Subject, r.Event))) {
			return found.Outcome
		}
	}
	return ""
}
