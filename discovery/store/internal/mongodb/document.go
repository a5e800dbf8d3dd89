package mongodb

import (
	"encoding/json"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/bson"
)

var seed = maphash.MakeSeed()

func hash(document bson.Raw) uint64 { return maphash.Bytes(seed, document) }

func isObjectID(id string) bool { return len(id) == 24 && strings.Trim(id, "0123456789abcdef") == "" }

// documentKey is the _id that Spring Data gives a route.
func documentKey(id string) any {
	if key, err := bson.ObjectIDFromHex(id); err == nil && isObjectID(id) {
		return key
	}
	return id
}

func isRouteID(key bson.RawValue) bool {
	return key.Type == bson.TypeString || key.Type == bson.TypeObjectID
}

func routeID(key bson.RawValue) string {
	if id, ok := key.StringValueOK(); ok {
		return id
	}
	if id, ok := key.ObjectIDOK(); ok {
		return id.Hex()
	}
	return key.String()
}

// toJSON gives a document without MongoDB's and Spring Data's own fields. For one that cannot be a
// route it gives a JSON string, which says why.
func toJSON(document bson.Raw) string {
	var fields bson.D
	var text []byte
	err := bson.Unmarshal(document, &fields)
	if key := document.Lookup("_id"); !isRouteID(key) {
		err = fmt.Errorf("a document whose _id is of type %s", key.Type)
	}
	if err == nil {
		fields = slices.DeleteFunc(fields, func(e bson.E) bool { return e.Key == "_id" || e.Key == "_class" })
		text, err = bson.MarshalExtJSON(fields, false, false)
	}
	if err != nil {
		text, _ = json.Marshal(err.Error())
	}
	return string(text)
}

func allToJSON(documents map[string]bson.Raw) map[string]string {
	texts := make(map[string]string, len(documents))
	for id, document := range documents {
		texts[id] = toJSON(document)
	}
	return texts
}

// fromJSON makes the document that takes the place of old, which may be nil. It keeps the old one's
// _id and _class, so that a Spring gateway can share the collection.
func fromJSON(id, text string, old bson.Raw) (bson.Raw, error) {
	var fields bson.D
	if err := bson.UnmarshalExtJSON([]byte(text), false, &fields); err != nil {
		return nil, err
	}
	key := documentKey(id)
	if old != nil {
		key = old.Lookup("_id")
		if class, err := old.LookupErr("_class"); err == nil {
			fields = append(fields, bson.E{Key: "_class", Value: class})
		}
	}
	return bson.Marshal(append(bson.D{{Key: "_id", Value: key}}, fields...))
}
