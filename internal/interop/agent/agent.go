// Package agent serves the transit API of Vault and OpenBao for members of groups. A
// group is the transit key of the same name, and an epoch is a version of that key.
// docs/agent.md specifies what is served.
package agent

import (
	"crypto/sha256"
	"crypto/subtle"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/keygrove/keygrove/member"
)

// A Config says what an agent serves, and to whom.
type Config struct {
	// Members has the member of each group. They stay the caller's to close.
	Members map[string]*member.Member
	// Token is what callers must send.
	Token string
	// Timeout bounds each wait for a key. The default is member.DefaultTimeout.
	Timeout time.Duration
	// Version is reported by the health routes.
	Version string
	// Logger never gets anything that a request holds.
	Logger *slog.Logger
}

type agent struct {
	groups    map[string]*group
	tokenHash [sha256.Size]byte
	version   string
	metrics   *metrics
}

// A route returns a status and a JSON body, or an error for [statusOf] to classify.
type route func(*http.Request, *buffers) (status int, err error)

func (a *agent) handler() http.Handler {
	mux := http.NewServeMux()
	handle := func(operation, methods, path string, serve route) {
		handler := a.respond(operation, serve)
		for method := range strings.FieldsSeq(methods) {
			mux.Handle(method+" "+path, handler)
		}
	}
	for path, op := range map[string]*operation{
		"encrypt": &encrypt, "decrypt": &decrypt, "rewrap": &rewrap,
		"datakey/plaintext": &plainDataKey, "datakey/wrapped": &wrappedDataKey,
	} {
		handle(op.name, "PUT POST", "/v1/transit/"+path+"/{group}", a.guard(a.transit(op)))
	}
	handle("keys", "GET", "/v1/transit/keys/{group}", a.guard(a.readKey))
	handle("keys", "PUT POST", "/v1/transit/keys/{group}", a.guard(a.createKey))
	handle("keys", "GET LIST", "/v1/transit/keys", a.guard(a.listKeys))
	handle("keys", "GET LIST", "/v1/transit/keys/{$}", a.guard(a.listKeys))

	handle("system", "GET", "/v1/auth/token/lookup-self", a.guard(lookUpToken))
	handle("system", "GET", "/v1/sys/mounts", a.guard(listMounts))
	handle("system", "GET", "/v1/sys/health", a.health)
	handle("system", "GET", "/v1/sys/seal-status", a.sealStatus)
	handle("system", "GET", "/v1/sys/init", a.sealStatus)
	handle("system", "GET", "/v1/sys/leader", leader)
	mux.Handle("/", a.respond("unsupported", a.guard(unsupported)))

	mux.HandleFunc("GET /healthz", alive)
	mux.HandleFunc("GET /readyz", a.ready)
	mux.Handle("GET /metrics", a.metrics.handler())
	return mux
}

// guard admits a request that has the token, while the agent is in any group.
func (a *agent) guard(next route) route {
	return func(r *http.Request, b *buffers) (int, error) {
		// Hashes have one length, so the comparison does not reveal the token's.
		given := sha256.Sum256([]byte(tokenOf(r)))
		switch namespace := strings.Trim(r.Header.Get("X-Vault-Namespace"), "/"); {
		case subtle.ConstantTimeCompare(given[:], a.tokenHash[:]) != 1:
			return 0, refuse(http.StatusForbidden, "permission denied")
		case !a.inAnyGroup():
			return 0, errRemoved
		case namespace != "" && namespace != "root":
			return 0, badRequest("X-Vault-Namespace is not supported: the agent has no Vault namespaces")
		case r.Header.Get("X-Vault-Wrap-Ttl") != "":
			return 0, badRequest("X-Vault-Wrap-TTL is not supported: the agent does not wrap responses")
		case r.URL.RawQuery != "" && !isList(r):
			return 0, badRequest("parameters in the URL are not supported: send them as JSON in the body")
		}
		return next(r, b)
	}
}

func tokenOf(r *http.Request) string {
	if token := r.Header.Get("X-Vault-Token"); token != "" {
		return token
	}
	if token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer "); ok {
		return token
	}
	return ""
}

func unsupported(r *http.Request, _ *buffers) (int, error) {
	if strings.HasPrefix(r.URL.Path, "/v1/transit/keys/") && strings.HasSuffix(r.URL.Path, "/rotate") {
		return 0, refuse(http.StatusNotFound, "unsupported path: a member cannot rotate its group; run 'keygrove rotate'")
	}
	return 0, refuse(http.StatusNotFound,
		"unsupported path or method: under /v1/transit/ the agent serves encrypt, decrypt, rewrap and datakey by PUT or POST, and keys")
}
