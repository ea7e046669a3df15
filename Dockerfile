# docs/install.md says how to run this image, and how far it has been tested.

FROM golang:1.26 AS source
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .

FROM source AS build-orders
RUN CGO_ENABLED=0 go build -trimpath -o /out/bin/ ./examples/orders/...

# The example's producer and worker: docker build --target orders -t keygrove-orders .
FROM scratch AS orders
COPY --from=build-orders /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build-orders /out/bin /usr/local/bin
ENV PATH=/usr/local/bin
USER 65532:65532
CMD ["worker"]

FROM source AS build
RUN CGO_ENABLED=0 go build -trimpath -o /out/bin/ ./cmd/... && mkdir -m 700 /out/data /out/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bin /usr/local/bin
COPY --from=build --chown=65532:65532 --chmod=700 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
ENV PATH=/usr/local/bin KEYGROVE_DATA=/data
USER 65532:65532
WORKDIR /data
VOLUME /data
EXPOSE 4222 9422
ENTRYPOINT ["coordinator"]
CMD ["serve"]
