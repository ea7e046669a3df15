package main

import (
	"bufio"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"

	"golang.org/x/sync/errgroup"

	"github.com/keygrove/keygrove/events"
	"github.com/keygrove/keygrove/internal/interop/agent"
	"github.com/keygrove/keygrove/member"
)

const (
	agentToken   = "the-token-of-the-benchmark"
	agentCallers = 16
)

func measureAgent(ctx context.Context, b *bench) (_ []figure, err error) {
	s, err := b.openSite(ctx)
	if err != nil {
		return nil, err
	}
	defer s.close()
	config, err := s.addMember(ctx, "agent")
	if err != nil {
		return nil, err
	}
	m, err := member.Follow(ctx, s.outside.Conn(), config)
	if err != nil {
		return nil, err
	}
	defer m.Close()

	transit, err := agent.Listen("127.0.0.1:0", nil)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		served <- agent.Serve(ctx, transit, agent.Config{Members: map[string]*member.Member{group: m}, Token: agentToken})
	}()
	defer func() {
		stop()
		err = errors.Join(err, <-served)
	}()
	parsing, copying := httptest.NewServer(http.HandlerFunc(echoJSON)), httptest.NewServer(http.HandlerFunc(echoBytes))
	defer parsing.Close()
	defer copying.Close()

	each := b.size(100_000 / agentCallers)
	servers := map[string]net.Addr{"keygrove": transit.Addr(), "json": parsing.Listener.Addr(), "bytes": copying.Listener.Addr()}
	times := map[string]*samples{"keygrove": {}, "json": {}, "bytes": {}}
	for range b.runs {
		for name, address := range servers {
			if err := b.time(name, times[name], func() error { return callEncrypt(ctx, address, each) }); err != nil {
				return nil, err
			}
		}
	}
	against := func(baseline, what string) figure {
		calls := each * agentCallers
		return figure{what: what, unit: perSecond, keygrove: times["keygrove"].rate(calls), baseline: times[baseline].rate(calls), target: target{atLeast: 0.7}}
	}
	return []figure{
		against("json", "encryptions of 1 KiB, against an echo of the JSON"),
		against("bytes", "the same against an echo that parses nothing"),
	}, nil
}

// addMember commits the join of a new identity.
func (s *site) addMember(ctx context.Context, name string) (member.Config, error) {
	join, config, err := s.enrol(name)
	if err != nil {
		return config, err
	}
	return config, s.load(ctx, []events.Record{join})
}

func echoJSON(w http.ResponseWriter, r *http.Request) {
	var body struct {
		Plaintext string `json:"plaintext"`
	}
	_ = json.NewDecoder(r.Body).Decode(&body) // the caller checks the answer's length
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(body)
}

func echoBytes(w http.ResponseWriter, r *http.Request) {
	body := make([]byte, r.ContentLength)
	_, _ = io.ReadFull(r.Body, body)
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(body)
}

// callEncrypt writes prepared bytes, since the cost of http.Client would hide the servers' difference.
func callEncrypt(ctx context.Context, address net.Addr, each int) error {
	body := `{"plaintext":"` + base64.StdEncoding.EncodeToString(make([]byte, 1024)) + `"}`
	request := []byte("PUT /v1/transit/encrypt/" + group + " HTTP/1.1\r\nHost: agent\r\nX-Vault-Token: " + agentToken +
		"\r\nContent-Length: " + strconv.Itoa(len(body)) + "\r\n\r\n" + body)
	callers, ctx := errgroup.WithContext(ctx)
	for range agentCallers {
		callers.Go(func() error {
			conn, err := net.Dial("tcp", address.String())
			if err != nil {
				return err
			}
			defer conn.Close()
			answers := bufio.NewReader(conn)
			for i := 0; i < each && ctx.Err() == nil; i++ {
				if _, err := conn.Write(request); err != nil {
					return err
				}
				response, err := http.ReadResponse(answers, nil)
				if err != nil {
					return err
				}
				if err := response.Body.Close(); err != nil || response.StatusCode != http.StatusOK || response.ContentLength < int64(len(body)) {
					return errors.Join(fmt.Errorf("the answer is %s, with %d bytes", response.Status, response.ContentLength), err)
				}
			}
			return ctx.Err()
		})
	}
	return callers.Wait()
}
