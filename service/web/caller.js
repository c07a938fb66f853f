// Whose key this is, and what it may do. The server decides: this only avoids offering what it would refuse.

import { get } from "./api.js";

/** All its fields are null on a server that has no keys. */
export let caller;
export const readCaller = async () => (caller ??= await get("me"));
export const forgetCaller = () => (caller = undefined);

const hasRole = (...roles) => Boolean(caller) && [null, "admin", ...roles].includes(caller.role);

export const mayAudit = () => hasRole();
export const mayCreate = () => hasRole("submit", "member");
export const mayDelete = ({ owner }) => hasRole() || (hasRole("member") && owner === caller.owner);
const isOthersSecret = ({ owner }) => caller.private_data && owner != null && owner !== caller.owner;
export const mayChange = (thing) => (hasRole("submit") && !isOthersSecret(thing)) || mayDelete(thing);
export const mayReview = async (dataset) => mayChange(dataset) ||
  (mayCreate() && (await get(`datasets/${dataset.id}/shares`)).items.some((each) => each.review && each.owner === caller.owner));

export const ownedBy = ({ owner_name: name }) => (name == null ? "" : ` · by ${name}`);

/** A header and its cell, as lists to spread. Both are empty on a server that has no keys. */
export const ownerHeader = () => (caller.role ? ["Owner"] : []);
export const ownerCell = (thing) => ownerHeader().map(() => thing.owner_name ?? "–");
