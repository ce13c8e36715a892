// Enriches events over gRPC. The README beside this file shows how to generate the package sidejoin/v1.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	sidejoinv1 "sidejoin/v1"
)

func main() {
	connection, err := grpc.Dial(os.Args[1], grpc.WithInsecure())
	if err != nil {
		log.Fatal(err)
	}
	defer connection.Close()

	ctx := metadata.AppendToOutgoingContext(context.Background(),
		"authorization", "Bearer "+os.Getenv("SIDEJOIN_TOKEN"),
		"sidejoin-timeout", "50ms")
	request := &sidejoinv1.EnrichRequest{Pipeline: "orders", Events: [][]byte{[]byte(`{"id":1,"sku":"K-1"}`)}}
	response, err := sidejoinv1.NewEnrichServiceClient(connection).Enrich(ctx, request)
	if err != nil {
		log.Fatal(err)
	}
	for _, result := range response.Results {
		fmt.Println(string(result))
	}
}
