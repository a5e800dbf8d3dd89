package nacos

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"sluice/conf"
	"sluice/discovery/internal/remote"
)

// session is what is known of one server: the API that it speaks, and the token that it gave.
type session struct {
	settings *conf.Nacos
	client   *remote.Client
	server   int
	v3       bool

	mu      sync.Mutex
	token   string
	renewAt time.Time
}

// get makes a call, with a new login if the token is refused.
func (s *session) get(ctx context.Context, path string, query url.Values, target any) error {
	for refused := ""; ; {
		token, err := s.login(ctx, refused)
		if err != nil {
			return err
		}
		call := remote.Call{Server: s.server, Path: path, Query: query, Header: "Authorization", Secret: remote.Bearer(token)}
		_, err = s.client.JSON(ctx, call, target)
		if status := remote.Status(err); token == "" || refused != "" || (status != http.StatusForbidden && status != http.StatusUnauthorized) {
			return err
		}
		refused = token
	}
}

// getV3 is get for a reply that comes in v3's envelope.
func getV3[T any](ctx context.Context, s *session, path string, query url.Values) (T, error) {
	var reply struct {
		Code *int
		Data T
	}
	err := s.get(ctx, path, query, &reply)
	if err == nil && reply.Code == nil {
		err = fmt.Errorf(`%s: the reply has no "code"; is this Nacos's address?`, path)
	} else if err == nil && *reply.Code != 0 {
		err = fmt.Errorf("%s: it answers with error code %d", path, *reply.Code)
	}
	return reply.Data, err
}

// login returns a token that is neither old nor the refused one. Without a user there is none.
func (s *session) login(ctx context.Context, refused string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	server := s.settings.Servers[s.server]
	if server.Username == "" || (s.token != refused && time.Now().Before(s.renewAt)) {
		return s.token, nil
	}
	call := remote.Call{Server: s.server, Path: "/v1/auth/users/login", Form: url.Values{"username": {server.Username}, "password": {server.Password}}}
	if s.v3 {
		call.Path = "/v3/auth/user/login"
	}
	var reply struct {
		AccessToken string
		TokenTTL    int32
	}
	switch _, err := s.client.JSON(ctx, call, &reply); {
	case err != nil && strings.Contains(err.Error(), `status code "0"`): // how Nacos 2.1 answers a wrong password
		return "", errors.New(call.Path + ": it refuses the login; check the username and the password")
	case err != nil:
		return "", err
	case reply.AccessToken == "":
		return "", errors.New(call.Path + ": the reply has no token")
	}
	s.token, s.renewAt = reply.AccessToken, time.Now().Add(time.Duration(reply.TokenTTL)*time.Second/10*9)
	return s.token, nil
}
