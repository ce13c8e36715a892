import { fromJSON, type PackageDefinition } from "@grpc/proto-loader";

/**
 * Describes the health service for reflection. The standard file also has `List`, whose map proto-loader describes
 * in a way that makes grpcurl refuse the whole service.
 */
export function describeHealth(): PackageDefinition {
  const check = { requestType: "HealthCheckRequest", responseType: "HealthCheckResponse", comment: "" };
  const v1 = {
    HealthCheckRequest: { fields: { service: { type: "string", id: 1 } } },
    HealthCheckResponse: {
      fields: { status: { type: "ServingStatus", id: 1 } },
      nested: { ServingStatus: { values: { UNKNOWN: 0, SERVING: 1, NOT_SERVING: 2, SERVICE_UNKNOWN: 3 } } },
    },
    Health: { methods: { Check: check, Watch: { ...check, responseStream: true } } },
  };
  return fromJSON({ nested: { grpc: { nested: { health: { nested: { v1: { nested: v1 } } } } } } });
}
