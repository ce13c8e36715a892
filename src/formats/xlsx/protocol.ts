// What reader.ts and its thread share.

export interface SheetRequest {
  readonly bytes: Uint8Array;
  readonly sheet: string | undefined;
}

export type SheetReply = { readonly csv: Uint8Array } | { readonly problem: string };

/** Matches the entries of a workbook that are unpacked. */
export const XML_NAME = /\.(xml|rels)$/;
